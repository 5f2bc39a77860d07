/* A cluster on loopback, as `spirula up` runs it. */
#pragma once

#include "base/config/config.h"
#include "base/text.h"

#include <sys/types.h>

#define MAX_CHILDREN 64
#define MAX_SETTINGS 256
#define MEMBER_NAME_SIZE 32

/* What a node listens on, in the order of its ports. */
enum service {
    SERVICE_HTTP,
    SERVICE_ADMIN,
    SERVICE_ICP,
    SERVICE_ISCSI,
    SERVICE_CONTROL,
    SERVICE_COUNT,
};

/* One --set. */
struct setting {
    enum role roles;
    char *key;
    const char *value;
};

struct member {
    enum role role;
    char name[MEMBER_NAME_SIZE];
    struct address listens[SERVICE_COUNT]; /* AF_UNSPEC for the other role's services */
    char *folder, *config_path, *log_path, *access_log;
    pid_t pid;       /* 0 unless it is running */
    off_t log_start; /* where this run's lines begin */
};

struct cluster {
    char *folder; /* absolute */
    struct setting settings[MAX_SETTINGS];
    size_t setting_count;
    struct text included;                    /* ends every config */
    struct member members[1 + MAX_CHILDREN]; /* the parent, then the children */
    size_t member_count;
};

/* Takes KEY=VALUE, parent.KEY=VALUE or child.KEY=VALUE, and borrows the value. */
bool cluster_add_setting(struct cluster *cluster, const char *text, struct error *error);
/* Reads a file whose text goes into every config. */
bool cluster_include(struct cluster *cluster, const char *path, struct error *error);
/* The last value given for `key` in that role, or NULL. */
const char *cluster_setting(const struct cluster *cluster, enum role role, const char *key);
/* Names the nodes and their files, once `folder` is set. */
void cluster_add_members(struct cluster *cluster, size_t child_count);
void cluster_release(struct cluster *cluster);
