/* Sends large bodies without copying them: their pages are lent to a socket by way of a pipe. The
 * kernel reads the pages until the peer has them, which blob_lend makes safe. One for each loop. */
#pragma once

#include "base/blob.h"

#include <sys/types.h>

#define LENDER_MAX_PIECES 8

struct lender *lender_new(void);         /* NULL if the kernel gives no pipe to work with */
void lender_free(struct lender *lender); /* accepts NULL */

/* Like sendmsg, for pieces that blob_can_lend. SIGPIPE must be ignored. */
ssize_t lender_send(struct lender *lender, int socket, const struct bytes *pieces, size_t count);
