#include "blockstore/format/seal.h"

#include "base/log.h"
#include "base/random.h"
#include "blockstore/format/wire.h"

#include <openssl/crypto.h>
#include <openssl/evp.h>
#include <pthread.h>
#include <stdlib.h>
#include <xxhash.h>
#if defined(__x86_64__) && __has_include(<xxh_x86dispatch.h>)
#include <xxh_x86dispatch.h> /* the same hash, with the widest vectors that the CPU has */
#endif

enum {
    NONCE_AT = 4,
    TAG_AT = 16,
    TAG_SIZE = 16,
    PREAMBLE_SIZE = STORE_ID_SIZE + 1 + 8 + 8 + TAG_AT,
};

/* Each thread keeps its context and key schedule, so that a frame costs only a new IV. */
struct thread_cipher {
    EVP_CIPHER_CTX *context;
    uint8_t key[SECRET_KEY_SIZE];
};

static _Thread_local struct thread_cipher thread_cipher;
static pthread_key_t thread_exit;

static void free_cipher(UNUSED void *context)
{
    EVP_CIPHER_CTX_free(thread_cipher.context);
    OPENSSL_cleanse(&thread_cipher, sizeof thread_cipher);
}

static void require(bool done)
{
    if (done)
        return;
    log_error("libcrypto cannot do AES-256-GCM");
    abort();
}

static void watch_thread_exits(void)
{
    require(pthread_key_create(&thread_exit, free_cipher) == 0);
}

static EVP_CIPHER_CTX *cipher_for(const uint8_t key[SECRET_KEY_SIZE])
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    struct thread_cipher *own = &thread_cipher;
    if (!own->context) {
        pthread_once(&once, watch_thread_exits);
        own->context = EVP_CIPHER_CTX_new();
        require(own->context && pthread_setspecific(thread_exit, own->context) == 0 &&
                EVP_EncryptInit_ex2(own->context, EVP_aes_256_gcm(), NULL, NULL, NULL));
    } else if (CRYPTO_memcmp(own->key, key, SECRET_KEY_SIZE) == 0) {
        return own->context;
    }
    require(EVP_EncryptInit_ex2(own->context, NULL, key, NULL, NULL));
    memcpy(own->key, key, SECRET_KEY_SIZE);
    return own->context;
}

struct nonce nonce_random(void)
{
    return (struct nonce){random_number(), (uint32_t)random_number()};
}

static size_t claimed_payload_size(const char *frame)
{
    return wire_get(&(struct wire_reader){.rest = {frame, NONCE_AT}}, NONCE_AT);
}

size_t frame_claimed_size(const char *frame)
{
    return frame_size(claimed_payload_size(frame));
}

uint64_t frame_fingerprint(const char *frame)
{
    return wire_get(&(struct wire_reader){.rest = {frame + TAG_AT, TAG_SIZE}}, 8);
}

/* Everything that the tag covers besides the payload. */
static void make_preamble(const struct seal *seal, struct binding binding, const char *frame,
                          char preamble[PREAMBLE_SIZE])
{
    char *at = wire_put_span(preamble, (struct span){(const char *)seal->store_id, STORE_ID_SIZE});
    at = wire_put(at, binding.kind, 1);
    at = wire_put(at, binding.context, 8);
    at = wire_put(at, binding.position, 8);
    wire_put_span(at, (struct span){frame, TAG_AT});
}

static void checksum(const char *preamble, const char *frame, char tag[TAG_SIZE])
{
    XXH128_hash_t hash =
        XXH3_128bits_withSeed(frame + FRAME_HEADER_SIZE, claimed_payload_size(frame),
                              XXH3_64bits(preamble, PREAMBLE_SIZE));
    wire_put(wire_put(tag, hash.low64, 8), hash.high64, 8);
}

static bool run_cipher(const struct seal *seal, const char *preamble, char *frame, bool encrypt)
{
    uint8_t *payload = (uint8_t *)frame + FRAME_HEADER_SIZE;
    int size = (int)claimed_payload_size(frame);
    int done = 0;
    EVP_CIPHER_CTX *cipher = cipher_for(seal->key);
    return EVP_CipherInit_ex2(cipher, NULL, NULL, (uint8_t *)frame + NONCE_AT, encrypt, NULL) &&
           EVP_CipherUpdate(cipher, NULL, &done, (const uint8_t *)preamble, PREAMBLE_SIZE) &&
           EVP_CipherUpdate(cipher, payload, &done, payload, size) &&
           (encrypt ||
            EVP_CIPHER_CTX_ctrl(cipher, EVP_CTRL_GCM_SET_TAG, TAG_SIZE, frame + TAG_AT)) &&
           EVP_CipherFinal_ex(cipher, payload + size, &done) &&
           (!encrypt ||
            EVP_CIPHER_CTX_ctrl(cipher, EVP_CTRL_GCM_GET_TAG, TAG_SIZE, frame + TAG_AT));
}

size_t frame_seal(const struct seal *seal, struct nonce *nonce, struct binding binding, char *frame,
                  size_t payload_size)
{
    char *at = wire_put(frame, payload_size, NONCE_AT);
    wire_put(wire_put(at, nonce->counter++, 8), nonce->prefix, 4);

    char preamble[PREAMBLE_SIZE];
    make_preamble(seal, binding, frame, preamble);
    if (seal->encrypts)
        require(run_cipher(seal, preamble, frame, true));
    else
        checksum(preamble, frame, frame + TAG_AT);
    size_t used = FRAME_HEADER_SIZE + payload_size;
    size_t size = frame_size(payload_size);
    memset(frame + used, 0, size - used);
    return size;
}

bool frame_open(const struct seal *seal, struct binding binding, char *frame, size_t available,
                struct span *payload)
{
    if (available < FRAME_HEADER_SIZE || frame_claimed_size(frame) > available)
        return false;
    *payload = (struct span){frame + FRAME_HEADER_SIZE, claimed_payload_size(frame)};

    char preamble[PREAMBLE_SIZE];
    make_preamble(seal, binding, frame, preamble);
    if (seal->encrypts)
        return run_cipher(seal, preamble, frame, false);
    char tag[TAG_SIZE];
    checksum(preamble, frame, tag);
    return CRYPTO_memcmp(tag, frame + TAG_AT, TAG_SIZE) == 0;
}
