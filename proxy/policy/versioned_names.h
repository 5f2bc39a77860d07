/* Whether a file's name, already percent-decoded, pins one version of its content. In doubt it
 * does not: that costs a revalidation, and the other mistake a month of an old file. */
#pragma once

#include "base/span.h"

bool is_versioned_deb(struct span name);           /* NAME_VERSION_ARCH.deb, .udeb or .ddeb */
bool is_versioned_debian_source(struct span name); /* NAME_VERSION.dsc or .tar.* */
bool is_versioned_rpm(struct span name);           /* NAME-VERSION-RELEASE.ARCH.rpm or .drpm */
bool is_versioned_wheel(struct span name); /* NAME-VERSION[-BUILD]-PYTHON-ABI-PLATFORM.whl */
bool is_versioned_sdist(struct span name); /* NAME-VERSION.tar.gz */
bool is_hex_digest(struct span name);      /* MD5, SHA-1, SHA-256 or SHA-512 */
