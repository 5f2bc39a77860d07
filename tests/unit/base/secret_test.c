#include "base/file.h"
#include "base/secret.h"
#include "unit.h"

#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

static bool load(struct span content, struct secret *secret, struct error *error)
{
    char path[] = "/tmp/spirula-secret-XXXXXX";
    int fd = mkstemp(path);
    file_write_all(fd, content);
    close(fd);
    bool loaded = secret_load(path, true, secret, error);
    unlink(path);
    return loaded;
}

TEST(a_secret_is_generated_once_and_kept_private)
{
    char folder[] = "/tmp/spirula-secret-XXXXXX";
    CU_ASSERT_FATAL(mkdtemp(folder) && chdir(folder) == 0);
    struct error error;
    struct secret first, again, other;
    CU_ASSERT_FALSE(secret_load("a/b/secret", false, &first, &error));
    CU_ASSERT_PTR_NOT_NULL(strstr(error.text, "a/b/secret: No such file"));
    CU_ASSERT_FATAL(secret_load("a/b/secret", true, &first, &error));
    CU_ASSERT_FATAL(secret_load("a/b/secret", true, &again, &error));
    CU_ASSERT_FATAL(secret_load("other", true, &other, &error));
    CU_ASSERT_STRING_EQUAL(first.text, again.text);
    CU_ASSERT_STRING_NOT_EQUAL(first.text, other.text);
    struct stat status;
    CU_ASSERT(stat("other", &status) == 0 && (status.st_mode & 0777) == 0600);
    CU_ASSERT_FALSE(folder_create("other/inside", &error));
    CU_ASSERT_STRING_EQUAL(error.text, "cannot create the folder other: Not a directory");
    CU_ASSERT(!unlink("other") && !unlink("a/b/secret") && !rmdir("a/b") && !rmdir("a") &&
              !rmdir(folder));
}

TEST(a_copy_may_be_saved_by_any_editor)
{
    struct error error;
    struct secret secret;
    CU_ASSERT_FATAL(load(SPAN("\xef\xbb\xbf sixteen or more letters \r\n"), &secret, &error));
    CU_ASSERT_STRING_EQUAL(secret.text, "sixteen or more letters");
    CU_ASSERT_FALSE(load(SPAN(""), &secret, &error));
    CU_ASSERT_FALSE(load(SPAN("tiny\n"), &secret, &error));
    CU_ASSERT(strstr(error.text, "must hold one line") && !strstr(error.text, "tiny"));
}

TEST(derivation_is_hkdf_and_stays_the_same_between_releases)
{
    const struct secret secret = {"sixteen or more letters"};
    char password[CHAP_PASSWORD_SIZE];
    secret_chap_password(&secret, password);
    /* openssl kdf -keylen 16 -kdfopt digest:SHA256 -kdfopt key:SECRET -kdfopt salt:spirula
     *     -kdfopt info:chap HKDF */
    CU_ASSERT_STRING_EQUAL(password, "2d13db4dcdf4a580c150896c4cfdb234");
    secret_chap_target_password(&secret, password);
    CU_ASSERT_STRING_EQUAL(password, "8bb3dde504fe477ad479adbf072780b0"); /* info:"chap target" */
    uint8_t one[SECRET_KEY_SIZE], other[SECRET_KEY_SIZE];
    secret_derive(&secret, "one", one);
    secret_derive(&secret, "other", other);
    CU_ASSERT(memcmp(one, other, sizeof one) != 0);
    /* Every sealed store depends on this. */
    secret_wrapping_key(&secret, one);
    secret_derive(&secret, "store", other);
    CU_ASSERT(memcmp(one, other, sizeof one) == 0);
}
