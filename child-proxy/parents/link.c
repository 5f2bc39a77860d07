#include "child-proxy/parents/link.h"

#include "base/clock.h"
#include "child-proxy/iscsi/kernel_device.h"
#include "child-proxy/parents/ahead_reader.h"
#include "child-proxy/parents/control_client.h"

#include <inttypes.h>
#include <stdlib.h>

struct link {
    struct source source;
    const struct config *config;
    struct secret secret;
    char address[ADDRESS_TEXT_SIZE];
    struct loop *loop;
    struct device *device;
    struct replica *replica;
    struct purge_follower *follower;
    struct ahead_reader *ahead; /* NULL without read-ahead */
    struct parent_clock clock;
    struct control_client *control; /* NULL once the link is closing */
    struct task refresh;
    atomic_bool refresh_posted;
    bool withdrawn;
};

static struct link *link_of(struct source *source)
{
    return CONTAINER_OF(source, struct link, source);
}

/* Without the parent's clock, the age of a record is unknown. */
static bool is_readable(struct link *link)
{
    return link->clock.known && lun_sessions_up(link->device) > 0;
}

static bool holds(struct source *source, uint64_t id, struct record_facts *facts)
{
    struct link *link = link_of(source);
    return is_readable(link) && replica_holds(link->replica, id, facts);
}

static bool read_record(struct source *source, struct record_read *read)
{
    struct link *link = link_of(source);
    uint64_t id = read->id;
    if (!is_readable(link) ||
        !(link->ahead ? ahead_reader_read(link->ahead, read) : replica_read(link->replica, read)))
        return false;
    control_client_note_hit(link->control, id);
    return true;
}

static bool get_layout(struct source *source, uint64_t id, struct text *note)
{
    return replica_get_note(link_of(source)->replica, NOTE_LAYOUT, id, note);
}

static void report_layout(struct source *source, uint64_t id, struct span note)
{
    control_client_note_layout(link_of(source)->control, id, note);
}

static void hasten(struct source *source, uint64_t id)
{
    replica_hasten(link_of(source)->replica, id);
}

static size_t window(struct source *source)
{
    return lun_window(link_of(source)->device);
}

static bool is_idle(struct source *source)
{
    return ahead_reader_is_idle(link_of(source)->ahead);
}

static int64_t clock_lead_ms(struct source *source)
{
    return link_of(source)->clock.lead_ms;
}

static int64_t trusted_until_ms(struct source *source)
{
    return purge_follower_trusted_until_ms(link_of(source)->follower);
}

static void refresh(struct task *task)
{
    struct link *link = CONTAINER_OF(task, struct link, refresh);
    link->refresh_posted = false;
    if (link->control)
        replica_refresh(link->replica);
}

/* On the arbitral thread. */
static void on_reachable(void *context, const struct address *address)
{
    struct link *link = context;
    if (!link->address[0])
        address_format_ip(address, link->address);
    if (!atomic_exchange(&link->refresh_posted, true))
        loop_post(link->loop, &link->refresh);
}

static void open_clock(struct link *link, const struct parent_config *parent)
{
    char *path = must_format("%s/parent-%016" PRIx64 "-%u.clock", link->config->state_dir,
                             span_hash(span_of(parent->title)), parent->control_port);
    parent_clock_open(&link->clock, path);
    free(path);
}

static void start_reading_ahead(struct link *link, struct node *node)
{
    link->ahead = ahead_reader_new(node, link->loop, link->replica, &link->clock);
    link->source.is_idle = is_idle;
}

struct link *link_open(struct node *node, const struct parent_config *parent,
                       const struct secret *secret, struct parent_health *health)
{
    struct link *link = must_zalloc(sizeof *link);
    link->source = (struct source){
        .tier = TIER_ISCSI,
        .address = link->address,
        .holds = holds,
        .read = read_record,
        .get_layout = get_layout,
        .report_layout = report_layout,
        .hasten = hasten,
        .window = window,
        .clock_lead_ms = clock_lead_ms,
        .origin = (span_hash(span_of(parent->title)) + parent->control_port * UINT64_C(2)) | 1,
        .trusted_until_ms = trusted_until_ms};
    link->config = node->config;
    link->secret = *secret;
    link->refresh.run = refresh;
    link->loop = loop_new("parent-link");
    open_clock(link, parent);
    link->device = (parent->device[0] ? kernel_device_open : initiator_open)(
        &(struct initiator_options){.arbiter = node->arbiter,
                                    .config = node->config,
                                    .parent = parent,
                                    .secret = secret,
                                    .on_reachable = on_reachable,
                                    .context = link,
                                    .wan_rate = engine_cache(node->engine)->wan_rate});
    link->follower = purge_follower_new(link->loop, engine_cache(node->engine), link->source.origin,
                                        parent->title);
    uint8_t wrapping_key[SECRET_KEY_SIZE];
    secret_wrapping_key(secret, wrapping_key);
    link->replica = replica_new(&(struct replica_options){.device = link->device,
                                                          .loop = link->loop,
                                                          .wrapping_key = wrapping_key,
                                                          .on_note = purge_follower_on_note,
                                                          .context = link->follower});
    purge_follower_set_replica(link->follower, link->replica);
    link->control = control_client_new(&(struct control_client_parts){.loop = link->loop,
                                                                      .config = node->config,
                                                                      .parent = parent,
                                                                      .secret = &link->secret,
                                                                      .device = link->device,
                                                                      .replica = link->replica,
                                                                      .follower = link->follower,
                                                                      .clock = &link->clock,
                                                                      .health = health});
    if (node->config->read_ahead)
        start_reading_ahead(link, node);
    loop_start(link->loop);
    return link;
}

static void disconnect(void *argument)
{
    struct link *link = argument;
    if (link->ahead)
        ahead_reader_free(link->ahead);
    control_client_free(link->control);
    link->control = NULL;
    replica_stop(link->replica);
    arbiter_close(link->device);
}

static void free_replica(void *argument)
{
    struct link *link = argument;
    purge_follower_free(link->follower);
    replica_free(link->replica);
}

void link_withdraw(struct link *link)
{
    if (!link->withdrawn)
        purge_follower_withdraw(link->follower);
    link->withdrawn = true;
}

void link_close(struct link *link)
{
    link_withdraw(link);
    /* Two calls, so that the reads which closing the device has failed end in between. */
    loop_call(link->loop, disconnect, link);
    loop_call(link->loop, free_replica, link);
    loop_stop(link->loop);
    loop_free(link->loop);
    parent_clock_close(&link->clock);
    free(link);
}

void link_add_to(struct link *link, struct settings *settings)
{
    settings_add_source(settings, &link->source);
    if (link->ahead)
        settings_add_observer(settings, control_client_use_observer(link->control));
}

bool link_is_idle(struct link *link)
{
    return source_is_idle(&link->source);
}

struct report {
    struct link *link;
    json_t *status;
    bool ready;
};

static void fill_report(void *argument)
{
    struct report *report = argument;
    struct link *link = report->link;
    unsigned sessions_up = lun_sessions_up(link->device);
    json_object_set_new(report->status, "sessions_up", json_integer(sessions_up));
    json_object_set_new(report->status, "sessions", json_integer(lun_sessions(link->device)));
    json_object_set_new(report->status, "control",
                        json_boolean(control_client_is_open(link->control)));
    json_object_set_new(report->status, "control_failure",
                        json_string(control_client_failure(link->control)));
    json_object_set_new(report->status, "clock_lead_ms",
                        link->clock.known ? json_integer(link->clock.lead_ms) : json_null());
    purge_follower_settle(link->follower);
    json_object_set_new(report->status, "volume_lease_ms",
                        json_integer(MAX(trusted_until_ms(&link->source) - clock_steady_ms(), 0)));
    json_object_set_new(report->status, "replica", replica_status(link->replica));
    json_object_set_new(report->status, "window_bytes",
                        json_integer((json_int_t)lun_window(link->device)));
    json_object_set_new(report->status, "measured_bits_per_second",
                        json_integer((json_int_t)lun_rate(link->device) * 8));
    bool warm = lun_is_warm(link->device);
    json_object_set_new(report->status, "warm", json_boolean(warm));
    report->ready = warm && link->clock.known && replica_is_loaded(link->replica);
}

bool link_status(struct link *link, json_t *status)
{
    struct report report = {link, status, false};
    loop_call(link->loop, fill_report, &report);
    return report.ready;
}
