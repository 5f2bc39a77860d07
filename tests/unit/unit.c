#include "unit.h"

#include <CUnit/Basic.h>
#include <errno.h>
#include <signal.h>

void unit_register(const char *name, void (*run)(void))
{
    static CU_pSuite suite;
    if (!suite) {
        CU_initialize_registry();
        suite = CU_add_suite(program_invocation_short_name, NULL, NULL);
    }
    CU_add_test(suite, name, run);
}

int main(void)
{
    signal(SIGPIPE, SIG_IGN);
    CU_basic_set_mode(CU_BRM_VERBOSE);
    CU_basic_run_tests();
    int failed = CU_get_number_of_failures() > 0 || CU_get_number_of_asserts() == 0;
    CU_cleanup_registry();
    return failed;
}
