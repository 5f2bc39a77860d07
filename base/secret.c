#include "base/secret.h"

#include "base/file.h"
#include "base/log.h"
#include "base/random.h"

#include <errno.h>
#include <fcntl.h>
#include <openssl/core_names.h>
#include <openssl/crypto.h>
#include <openssl/kdf.h>
#include <openssl/params.h>
#include <stdlib.h>
#include <unistd.h>

#define SHORTEST_SECRET 16

static void to_hex(const uint8_t *bytes, size_t count, char *hex)
{
    static const char digits[] = "0123456789abcdef";
    for (size_t i = 0; i < count; i++) {
        hex[2 * i] = digits[bytes[i] >> 4];
        hex[2 * i + 1] = digits[bytes[i] & 15];
    }
}

static bool write_new_secret(int fd)
{
    uint8_t bytes[SECRET_KEY_SIZE];
    char line[2 * sizeof bytes + 1];
    random_fill(bytes, sizeof bytes);
    to_hex(bytes, sizeof bytes, line);
    line[sizeof line - 1] = '\n';
    return file_write_all(fd, (struct span){line, sizeof line}) == sizeof line && fsync(fd) == 0;
}

/* The file appears whole or not at all, and if two processes race, the first one's stays. */
static bool create_file(const char *path, struct error *error)
{
    char *draft = must_format("%s.XXXXXX", path);
    int fd = mkostemp(draft, O_CLOEXEC);
    bool made = fd >= 0 && write_new_secret(fd) && (link(draft, path) == 0 || errno == EEXIST);
    if (!made)
        fail(error, "cannot create %s: %s", path, strerror(errno));
    if (fd >= 0) {
        close(fd);
        unlink(draft);
    }
    free(draft);
    return made;
}

/* A store is about to be sealed under the secret, so a power cut must not lose the file's name.
 * Some file systems cannot sync a folder, which is no reason not to start. */
static void sync_folder(const char *folder)
{
    int fd = open(folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0)
        return;
    (void)fsync(fd);
    close(fd);
}

static bool generate(const char *path, struct error *error)
{
    char *folder = path_folder(path);
    bool made = folder_create(folder, error) && create_file(path, error);
    if (made)
        sync_folder(folder);
    free(folder);
    return made;
}

static bool parse(struct span content, const char *path, struct secret *secret, struct error *error)
{
    if (span_starts_with(content, SPAN("\xef\xbb\xbf")))
        content = span_skip(content, 3);
    struct span line = span_cut(&content, '\n');
    line = span_trim(span_cut(&line, '\r'));
    if (line.len < SHORTEST_SECRET || line.len >= sizeof secret->text ||
        span_contains(line, SPAN("\0")))
        return fail(error, "%s must hold one line of %d to %zu characters", path, SHORTEST_SECRET,
                    sizeof secret->text - 1);
    *secret = (struct secret){0};
    memcpy(secret->text, line.at, line.len);
    return true;
}

static bool load(const char *path, bool create, struct secret *secret, struct error *error)
{
    struct text content = {0};
    bool missing = access(path, F_OK) != 0 && errno == ENOENT;
    bool loaded = (!create || !missing || generate(path, error)) &&
                  file_read(path, 4 * KIB, &content, error) &&
                  parse(text_span(&content), path, secret, error);
    if (content.at)
        OPENSSL_cleanse(content.at, content.len);
    text_free(&content);
    return loaded;
}

bool secret_load(const char *path, bool create, struct secret *secret, struct error *error)
{
    return load(path, create, secret, error) || fail(error, "the cluster secret: %s", error->text);
}

bool secret_load_token(const char *state_dir, bool create, struct secret *token,
                       struct error *error)
{
    char *path = must_format("%s/token", state_dir);
    bool loaded = load(path, create, token, error);
    free(path);
    return loaded || fail(error, "the node's token: %s", error->text);
}

void secret_derive(const struct secret *secret, const char *purpose, uint8_t key[SECRET_KEY_SIZE])
{
    static char digest[] = "SHA256";
    static char salt[] = "spirula";
    const OSSL_PARAM parameters[] = {
        OSSL_PARAM_utf8_string(OSSL_KDF_PARAM_DIGEST, digest, sizeof digest - 1),
        OSSL_PARAM_octet_string(OSSL_KDF_PARAM_SALT, salt, sizeof salt - 1),
        OSSL_PARAM_octet_string(OSSL_KDF_PARAM_KEY, (char *)secret->text, strlen(secret->text)),
        OSSL_PARAM_octet_string(OSSL_KDF_PARAM_INFO, (char *)purpose, strlen(purpose)),
        OSSL_PARAM_END,
    };
    EVP_KDF *hkdf = EVP_KDF_fetch(NULL, OSSL_KDF_NAME_HKDF, NULL);
    EVP_KDF_CTX *context = EVP_KDF_CTX_new(hkdf);
    if (EVP_KDF_derive(context, key, SECRET_KEY_SIZE, parameters) != 1) {
        log_error("libcrypto cannot do HKDF-SHA256");
        abort();
    }
    EVP_KDF_CTX_free(context);
    EVP_KDF_free(hkdf);
}

void secret_wrapping_key(const struct secret *secret, uint8_t key[SECRET_KEY_SIZE])
{
    secret_derive(secret, "store", key);
}

bool secret_load_wrapping_key(const char *path, bool create, uint8_t key[SECRET_KEY_SIZE],
                              struct error *error)
{
    struct secret secret;
    if (!secret_load(path, create, &secret, error))
        return false;
    secret_wrapping_key(&secret, key);
    OPENSSL_cleanse(&secret, sizeof secret);
    return true;
}

static void derive_password(const struct secret *secret, const char *purpose,
                            char password[CHAP_PASSWORD_SIZE])
{
    uint8_t key[SECRET_KEY_SIZE];
    secret_derive(secret, purpose, key);
    to_hex(key, CHAP_PASSWORD_SIZE / 2, password);
    password[CHAP_PASSWORD_SIZE - 1] = '\0';
}

void secret_chap_password(const struct secret *secret, char password[CHAP_PASSWORD_SIZE])
{
    derive_password(secret, "chap", password);
}

void secret_chap_target_password(const struct secret *secret, char password[CHAP_PASSWORD_SIZE])
{
    derive_password(secret, "chap target", password);
}
