#include "proxy/control/handshake.h"

#include "base/random.h"

#include <assert.h>
#include <inttypes.h>
#include <openssl/crypto.h>
#include <openssl/hmac.h>
#include <string.h>

#define PROOF_SIZE 32

static void set_child_name(struct transcript *transcript, struct span name)
{
    for (size_t i = 0; i < MIN(name.len, sizeof transcript->child_name - 1); i++)
        transcript->child_name[i] =
            (char)(name.at[i] >= ' ' && name.at[i] <= '~' ? name.at[i] : '?');
}

/* Covering the prover's role keeps one side's proof from being played back as the other's. */
static void compute_proof(struct handshake *handshake, enum role prover, uint8_t proof[PROOF_SIZE])
{
    handshake->transcript.prover = (char)prover;
    const uint8_t *computed =
        HMAC(EVP_sha256(), handshake->key, sizeof handshake->key,
             (const uint8_t *)&handshake->transcript, sizeof handshake->transcript, proof, NULL);
    assert(computed);
}

static void add_proof(struct handshake *handshake, struct text *output)
{
    uint8_t proof[PROOF_SIZE];
    compute_proof(handshake, handshake->role, proof);
    control_encode(output, &(struct control_message){.type = CONTROL_PROOF,
                                                     .data = {(const char *)proof, sizeof proof}});
}

static void add_hello(struct transcript *transcript, struct text *output)
{
    struct text data = {0};
    text_add(&data, (struct span){transcript->child_nonce, HANDSHAKE_NONCE_SIZE});
    text_add(&data, span_of(transcript->child_name));
    control_encode(output, &(struct control_message){.type = CONTROL_HELLO,
                                                     .version = CONTROL_VERSION,
                                                     .data = text_span(&data)});
    text_free(&data);
}

void handshake_begin(struct handshake *handshake, enum role role, const struct secret *secret,
                     const char *name, struct text *output)
{
    *handshake = (struct handshake){.role = role, .expected = CONTROL_HELLO};
    secret_derive(secret, "control channel", handshake->key);
    if (role == ROLE_PARENT)
        return;
    random_fill(handshake->transcript.child_nonce, HANDSHAKE_NONCE_SIZE);
    set_child_name(&handshake->transcript, span_of(name));
    add_hello(&handshake->transcript, output);
    handshake->expected = CONTROL_CHALLENGE;
}

static bool take_hello(struct handshake *handshake, const struct control_message *hello,
                       struct text *output, struct error *error)
{
    struct transcript *transcript = &handshake->transcript;
    if (hello->version != CONTROL_VERSION)
        return fail(error, "the child speaks control protocol %" PRIu64 " and the parent %d",
                    hello->version, CONTROL_VERSION);
    if (hello->data.len < HANDSHAKE_NONCE_SIZE)
        return fail(error, "the hello is too short");
    memcpy(transcript->child_nonce, hello->data.at, HANDSHAKE_NONCE_SIZE);
    set_child_name(transcript, span_skip(hello->data, HANDSHAKE_NONCE_SIZE));
    random_fill(transcript->parent_nonce, HANDSHAKE_NONCE_SIZE);
    control_encode(output, &(struct control_message){
                               .type = CONTROL_CHALLENGE,
                               .data = {transcript->parent_nonce, HANDSHAKE_NONCE_SIZE}});
    return true;
}

static bool take_challenge(struct handshake *handshake, struct span nonce, struct text *output,
                           struct error *error)
{
    if (nonce.len != HANDSHAKE_NONCE_SIZE)
        return fail(error, "the challenge has the wrong size");
    memcpy(handshake->transcript.parent_nonce, nonce.at, nonce.len);
    add_proof(handshake, output);
    return true;
}

static bool take_proof(struct handshake *handshake, struct span proof, struct text *output,
                       struct error *error)
{
    uint8_t expected[PROOF_SIZE];
    compute_proof(handshake, handshake->role == ROLE_PARENT ? ROLE_CHILD : ROLE_PARENT, expected);
    if (proof.len != PROOF_SIZE || CRYPTO_memcmp(proof.at, expected, PROOF_SIZE) != 0)
        return fail(error, "wrong secret: the child's secret_file must be a copy of the parent's");
    if (handshake->role == ROLE_PARENT)
        add_proof(handshake, output);
    return true;
}

static bool take(struct handshake *handshake, const struct control_message *message,
                 struct text *output, struct error *error)
{
    if (message->type == CONTROL_REFUSAL && handshake->role == ROLE_CHILD)
        return fail(error, "refused: %.*s", SPAN_ARGS(message->data));
    if (message->type != handshake->expected)
        return fail(error, "a message of type %d came before authentication", message->type);
    handshake->expected = CONTROL_PROOF;
    if (message->type == CONTROL_HELLO)
        return take_hello(handshake, message, output, error);
    if (message->type == CONTROL_CHALLENGE)
        return take_challenge(handshake, message->data, output, error);
    return take_proof(handshake, message->data, output, error);
}

enum handshake_outcome handshake_step(struct handshake *handshake,
                                      const struct control_message *message, struct text *output,
                                      struct error *error)
{
    if (take(handshake, message, output, error))
        return message->type == CONTROL_PROOF ? HANDSHAKE_DONE : HANDSHAKE_CONTINUES;
    if (handshake->role == ROLE_PARENT)
        control_encode(output, &(struct control_message){.type = CONTROL_REFUSAL,
                                                         .data = span_of(error->text)});
    return HANDSHAKE_REFUSED;
}
