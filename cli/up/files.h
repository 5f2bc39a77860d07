/* What `spirula up` writes into the cluster's folder. */
#pragma once

#include "cli/up/cluster.h"

/* Makes the secret and each node's folder and config, and checks that the configs load. */
bool files_write_configs(struct cluster *cluster, struct error *error);
/* cluster.json appears whole or not at all. */
bool files_write_manifest(const struct cluster *cluster, struct error *error);
void files_remove_manifest(const struct cluster *cluster);
