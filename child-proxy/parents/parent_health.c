#include "child-proxy/parents/parent_health.h"

#define RETRY_INTERVAL_MS 1000

bool parent_health_admits(struct parent_health *health, int64_t now_ms)
{
    if (health->peer.unresponsive)
        return false;
    int64_t retry_ms = health->retry_ms;
    if (retry_ms == 0)
        return true;
    return now_ms >= retry_ms &&
           atomic_compare_exchange_strong(&health->retry_ms, &retry_ms, now_ms + RETRY_INTERVAL_MS);
}

void parent_health_report(struct parent_health *health, bool responded, int64_t now_ms)
{
    if (!responded) {
        health->retry_ms = now_ms + RETRY_INTERVAL_MS;
        return;
    }
    if (health->retry_ms != 0)
        health->retry_ms = 0;
    if (health->peer.handshake_failure)
        health->peer.handshake_failure = NULL;
}

void parent_health_set_alive(struct parent_health *health, bool alive)
{
    health->peer.unresponsive = !alive;
    if (alive)
        health->retry_ms = 0;
}
