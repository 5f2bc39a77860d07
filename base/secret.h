/* The cluster secret, and what is derived from it. Never log either. */
#pragma once

#include "base/error.h"

#define SECRET_KEY_SIZE 32

struct secret {
    char text[257];
};

/* Reads the file's one line. With `create`, a missing file is generated, with mode 0600. */
bool secret_load(const char *path, bool create, struct secret *secret, struct error *error);
/* The same for the token that authorises changes at one node, which is kept in its state folder. */
bool secret_load_token(const char *state_dir, bool create, struct secret *token,
                       struct error *error);
/* HKDF-SHA256. Each `purpose` gives an unrelated key. */
void secret_derive(const struct secret *secret, const char *purpose, uint8_t key[SECRET_KEY_SIZE]);
/* The key that wraps the data key of a parent's store. */
void secret_wrapping_key(const struct secret *secret, uint8_t key[SECRET_KEY_SIZE]);
/* The same from the secret's file, as secret_load reads it. */
bool secret_load_wrapping_key(const char *path, bool create, uint8_t key[SECRET_KEY_SIZE],
                              struct error *error);

/* Mutual CHAP: what the initiator answers with, and what the target does. */
#define CHAP_USER "spirula"
#define CHAP_TARGET_USER "spirula-target"
#define CHAP_PASSWORD_SIZE 33
void secret_chap_password(const struct secret *secret, char password[CHAP_PASSWORD_SIZE]);
void secret_chap_target_password(const struct secret *secret, char password[CHAP_PASSWORD_SIZE]);
