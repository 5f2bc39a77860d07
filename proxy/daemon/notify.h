/* Tells a service manager how the daemon is doing, as sd_notify(3) describes. */
#pragma once

/* Returns a socket to $NOTIFY_SOCKET, or -1, which the others accept. */
int notify_open(void);
void notify_ready(int fd);
void notify_reloading(int fd);
void notify_stopping(int fd);
void notify_close(int fd);
