/* The end of an upload that an exchange takes bytes from. */
#pragma once

#include "proxy/upstream/upload.h"

struct event;

/* `timer` is fired when the client's side has done something. NULL stops that. */
void upload_set_drain(struct upload *upload, struct event *timer);
struct span upload_waiting(const struct upload *upload);
void upload_take_waiting(struct upload *upload);
bool upload_is_finished(const struct upload *upload); /* no more will be added */
bool upload_is_cut(const struct upload *upload);      /* abandoned before it was finished */
bool upload_is_intact(const struct upload *upload);   /* nothing has been taken */
