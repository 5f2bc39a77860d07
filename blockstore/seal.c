#include "blockstore/seal.h"

#include "base/random.h"
#include "blockstore/wire.h"

#include <assert.h>
#include <openssl/crypto.h>
#include <openssl/evp.h>
#include <pthread.h>
#include <xxhash.h>

enum {
    NONCE_AT = 4,
    TAG_AT = 16,
    TAG_SIZE = 16,
    PREAMBLE_SIZE = STORE_ID_SIZE + 1 + 8 + 8 + TAG_AT,
};

static EVP_CIPHER *aes_gcm;

static void fetch_cipher(void)
{
    aes_gcm = EVP_CIPHER_fetch(NULL, "AES-256-GCM", NULL);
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
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, fetch_cipher);

    uint8_t *payload = (uint8_t *)frame + FRAME_HEADER_SIZE;
    int size = (int)claimed_payload_size(frame);
    int done = 0;
    EVP_CIPHER_CTX *cipher = EVP_CIPHER_CTX_new();
    bool ok =
        cipher &&
        EVP_CipherInit_ex2(cipher, aes_gcm, seal->key, (uint8_t *)frame + NONCE_AT, encrypt,
                           NULL) &&
        EVP_CipherUpdate(cipher, NULL, &done, (const uint8_t *)preamble, PREAMBLE_SIZE) &&
        EVP_CipherUpdate(cipher, payload, &done, payload, size) &&
        (encrypt || EVP_CIPHER_CTX_ctrl(cipher, EVP_CTRL_GCM_SET_TAG, TAG_SIZE, frame + TAG_AT)) &&
        EVP_CipherFinal_ex(cipher, payload + size, &done) &&
        (!encrypt || EVP_CIPHER_CTX_ctrl(cipher, EVP_CTRL_GCM_GET_TAG, TAG_SIZE, frame + TAG_AT));
    EVP_CIPHER_CTX_free(cipher);
    return ok;
}

size_t frame_seal(const struct seal *seal, struct nonce *nonce, struct binding binding, char *frame,
                  size_t payload_size)
{
    char *at = wire_put(frame, payload_size, NONCE_AT);
    wire_put(wire_put(at, nonce->counter++, 8), nonce->prefix, 4);

    char preamble[PREAMBLE_SIZE];
    make_preamble(seal, binding, frame, preamble);
    if (seal->encrypts) {
        bool encrypted = run_cipher(seal, preamble, frame, true);
        assert(encrypted);
    } else {
        checksum(preamble, frame, frame + TAG_AT);
    }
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
