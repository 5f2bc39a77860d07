#include "base/log.h"
#include "unit.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

TEST(an_event_is_one_line_whatever_it_holds)
{
    int ends[2];
    CU_ASSERT_EQUAL_FATAL(pipe(ends), 0);
    int real_stderr = dup(STDERR_FILENO);
    dup2(ends[1], STDERR_FILENO);
    errno = EDOM;
    log_warning("bad %s", "a\nb\x1b");
    CU_ASSERT_EQUAL(errno, EDOM);
    dup2(real_stderr, STDERR_FILENO);

    char line[128] = "";
    CU_ASSERT(read(ends[0], line, sizeof line - 1) > 0);
    CU_ASSERT_STRING_EQUAL(line + strlen("2000-01-01T00:00:00.000"),
                           "Z warning: bad a\\x0ab\\x1b\n");
}
