/* What does not prove itself is damaged only if the writer cannot have caused that. So after a
 * failure the header or the directory is read again, to see whether it has moved on. */
#include "blockstore/reader/inspection.h"

#include "blockstore/io/disk_device.h"
#include "blockstore/reader/chain_reader.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#define MAX_ATTEMPTS 16

struct inspection {
    const char *path;
    const struct inspector *inspector;
    int fd;
    struct arbiter *arbiter;
    struct chain_reader reader;
    struct store_view view;
    struct directory *loading;
    struct text findings; /* of the last load: phrases, each ended by a NUL */
};

static void add_finding(struct inspection *inspection, const char *what, uint64_t offset)
{
    text_format(&inspection->findings, "%s at offset %" PRIu64, what, offset);
    text_add_char(&inspection->findings, '\0');
}

static bool cannot_read(const struct inspection *inspection, int cause, struct error *error)
{
    return fail(error, "cannot read %s: %s", inspection->path, strerror(cause));
}

/* What a short file lacks reads as zeroes. */
static bool read_header(struct inspection *inspection, char header[HEADER_SIZE],
                        struct error *error)
{
    memset(header, 0, HEADER_SIZE);
    return pread(inspection->fd, header, HEADER_SIZE, 0) >= 0 ||
           cannot_read(inspection, errno, error);
}

static bool identify(struct inspection *inspection, const char header[HEADER_SIZE],
                     struct superblock *superblock, struct error *error)
{
    struct error why;
    if (header_is_unused(header))
        return fail(error, "%s is not a Spirula store: its start is blank", inspection->path);
    if (!superblock_decode(header, inspection->inspector->wrapping_key, superblock, &why))
        return fail(error, "%s %s", inspection->path, why.text);
    off_t size = lseek(inspection->fd, 0, SEEK_END);
    if (size < 0)
        return cannot_read(inspection, errno, error);
    return (uint64_t)size >= superblock->geometry.size ||
           fail(error, "%s was cut from %" PRIu64 " to %" PRIu64 " bytes", inspection->path,
                superblock->geometry.size, (uint64_t)size);
}

static void check_header(struct inspection *inspection, const char header[HEADER_SIZE],
                         const struct superblock *superblock)
{
    for (unsigned page = PAGE_SUPERBLOCK; page < PAGE_ANCHOR; page++) {
        struct superblock copy;
        if (!superblock_decode_copy(header, page, inspection->inspector->wrapping_key, &copy))
            add_finding(inspection, "the copy of the superblock", page * HEADER_PAGE);
    }
    for (unsigned page = PAGE_ANCHOR; page <= PAGE_BEACON; page++) {
        char sector[SECTOR_SIZE];
        memcpy(sector, header + page * HEADER_PAGE, sizeof sector);
        struct anchor anchor;
        bool is_unused = page != PAGE_BEACON && is_blank((struct span){sector, sizeof sector});
        if (!is_unused &&
            !anchor_decode(&superblock->seal, &superblock->geometry, page, sector, &anchor))
            add_finding(inspection, page == PAGE_BEACON ? "the beacon" : "the anchor",
                        page * HEADER_PAGE);
    }
}

static void on_batch(struct chain_reader *reader, struct span entries)
{
    directory_apply_all(CONTAINER_OF(reader, struct inspection, reader)->loading, entries);
}

static void on_chain_end(struct chain_reader *reader)
{
    loop_stop(reader->loop);
}

/* False, with a finding, where recovery would start empty. */
static bool replay(struct inspection *inspection, const char header[HEADER_SIZE],
                   struct store_view *view)
{
    struct chain_reader *reader = &inspection->reader;
    const struct geometry *geometry = &view->directory->geometry;
    inspection->loading = view->directory;
    reader->seal = &view->directory->seal;
    if (!anchor_choose(reader->seal, geometry, header, &view->anchor)) {
        add_finding(inspection, "the directory, which has no anchor", PAGE_ANCHOR * HEADER_PAGE);
        return false;
    }
    chain_read_checkpoint(reader, geometry, &view->anchor.checkpoint);
    loop_run(reader->loop);
    if (!chain_reached_limit(reader)) {
        add_finding(inspection, "the checkpoint", cursor_offset(reader->cursor, reader->area));
        return false;
    }
    chain_read_whole_journal(reader, geometry, &view->anchor.checkpoint);
    loop_run(reader->loop);
    view->anchor.head = reader->cursor;
    if (reader->cursor.position >= view->anchor.durable_position)
        return true;
    add_finding(inspection, "the journal", cursor_offset(reader->cursor, reader->area));
    return false;
}

static bool load_once(struct inspection *inspection, const char header[HEADER_SIZE],
                      struct store_view *view, struct error *error)
{
    struct superblock superblock;
    if (!identify(inspection, header, &superblock, error))
        return false;
    inspection->findings.len = 0;
    check_header(inspection, header, &superblock);
    directory_free(view->directory);
    *view = (struct store_view){.directory = directory_new(&superblock)};
    if (!replay(inspection, header, view)) {
        directory_free(view->directory);
        view->directory = directory_new(&superblock);
    }
    return !inspection->reader.error || cannot_read(inspection, inspection->reader.error, error);
}

/* The caller frees the view's directory, also after a failure. */
static bool load(struct inspection *inspection, struct store_view *view, struct error *error)
{
    struct text earlier = {0};
    bool readable = true, settled = false;
    for (unsigned attempt = 0; readable && !settled && attempt < MAX_ATTEMPTS; attempt++) {
        char before[HEADER_SIZE], after[HEADER_SIZE];
        readable = read_header(inspection, before, error) &&
                   load_once(inspection, before, view, error) &&
                   read_header(inspection, after, error);
        /* A chain is overwritten only after an anchor has changed. The beacon changes all the
         * time, so a read that met a write is told from damage by not happening twice. */
        struct span findings = text_span(&inspection->findings);
        settled = readable &&
                  (findings.len == 0 || (span_equal(findings, text_span(&earlier)) &&
                                         memcmp(before, after, PAGE_BEACON * HEADER_PAGE) == 0));
        earlier.len = 0;
        text_add(&earlier, findings);
    }
    text_free(&earlier);
    return settled ||
           (readable && fail(error, "%s changes faster than it can be read", inspection->path));
}

static int open_for_reading(const char *path, struct error *error)
{
    /* Opening a named pipe would otherwise wait for its writer. */
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    struct stat status;
    if (fd < 0 || fstat(fd, &status) != 0)
        fail(error, "cannot open %s: %s", path, strerror(errno));
    else if (!S_ISREG(status.st_mode) && !S_ISBLK(status.st_mode))
        fail(error, "%s is neither a file nor a block device", path);
    else
        return fd;
    if (fd >= 0)
        close(fd);
    return -1;
}

bool inspection_needs_key(const char *path)
{
    struct error ignored;
    int fd = open_for_reading(path, &ignored);
    if (fd < 0)
        return false;
    char header[HEADER_SIZE] = {0};
    bool sealed = pread(fd, header, sizeof header, 0) > 0 && header_sealing(header) == SEALING_ON;
    close(fd);
    return sealed;
}

struct inspection *inspection_open(const char *path, const struct inspector *inspector,
                                   struct error *error)
{
    int fd = open_for_reading(path, error);
    if (fd < 0)
        return NULL;
    struct inspection *inspection = must_alloc(sizeof *inspection);
    *inspection = (struct inspection){
        .path = path,
        .inspector = inspector,
        .fd = fd,
        .arbiter = arbiter_start(),
        .reader = {.device = disk_device_new(fd, path, 2),
                   .loop = loop_new("inspection"),
                   .on_batch = on_batch,
                   .on_end = on_chain_end},
    };
    arbiter_attach(inspection->arbiter, inspection->reader.device);
    if (!load(inspection, &inspection->view, error)) {
        inspection_close(inspection);
        return NULL;
    }
    for (struct span rest = text_span(&inspection->findings); rest.len > 0;)
        inspector->on_damage(inspector->context, span_cut(&rest, '\0').at);
    return inspection;
}

void inspection_close(struct inspection *inspection)
{
    arbiter_close(inspection->reader.device);
    arbiter_stop(inspection->arbiter);
    loop_free(inspection->reader.loop);
    close(inspection->fd);
    directory_free(inspection->view.directory);
    text_free(&inspection->findings);
    free(inspection);
}

const struct store_view *inspection_view(const struct inspection *inspection)
{
    return &inspection->view;
}

static int compare_places(const void *a, const void *b, void *records)
{
    uint64_t first = table_get(records, *(const uint32_t *)a).extent.offset;
    uint64_t second = table_get(records, *(const uint32_t *)b).extent.offset;
    return (first > second) - (first < second);
}

static uint32_t *slots_by_place(struct table *records)
{
    uint32_t *slots = must_alloc(records->slot_limit * sizeof *slots);
    size_t count = 0;
    for (uint32_t slot = 1; slot < records->slot_limit; slot++)
        if (table_get(records, slot).extent.size > 0)
            slots[count++] = slot;
    qsort_r(slots, count, sizeof *slots, compare_places, records);
    return slots;
}

/* Shows a sound record to the inspector. Otherwise says why it is not. */
static const char *read_record(struct inspection *inspection, const struct record_source *source)
{
    const struct inspector *inspector = inspection->inspector;
    struct disk_extent extent = source->listing.extent;
    char *frame = must_alloc(extent.size);
    const char *fault = NULL;
    struct record record;
    ssize_t size = pread(inspection->fd, frame, extent.size, (off_t)extent.offset);
    if (size != (ssize_t)extent.size)
        fault = strerror(size < 0 ? errno : EIO);
    else if (!record_open(source, frame, &record))
        fault = "it fails its check";
    else if (inspector->on_record)
        inspector->on_record(inspector->context, &record);
    free(frame);
    return fault;
}

static bool still_lists(const struct directory *directory, const struct record_source *source)
{
    uint32_t slot = table_find(&directory->records, source->listing.id);
    if (!slot)
        return false;
    struct record_source now = directory_source(directory, slot);
    return now.generation == source->generation &&
           now.listing.extent.offset == source->listing.extent.offset;
}

struct suspect {
    uint32_t slot;
    const char *fault;
};

/* A place is reused only after the journal says that its record has left. */
static bool judge(struct inspection *inspection, struct span suspects, struct record_tally *tally,
                  struct error *error)
{
    struct store_view later = {0};
    bool loaded = load(inspection, &later, error);
    for (; loaded && suspects.len > 0; suspects = span_skip(suspects, sizeof(struct suspect))) {
        struct suspect suspect;
        memcpy(&suspect, suspects.at, sizeof suspect);
        struct record_source source = directory_source(inspection->view.directory, suspect.slot);
        if (!still_lists(later.directory, &source)) {
            tally->changed++;
            continue;
        }
        tally->damaged++;
        char *what = must_format("the record %016" PRIx64 " at offset %" PRIu64 " (%s)",
                                 source.listing.id, source.listing.extent.offset, suspect.fault);
        inspection->inspector->on_damage(inspection->inspector->context, what);
        free(what);
    }
    directory_free(later.directory);
    return loaded;
}

bool inspection_read_records(struct inspection *inspection, struct record_tally *tally,
                             struct error *error)
{
    struct directory *directory = inspection->view.directory;
    uint32_t *slots = slots_by_place(&directory->records);
    struct text suspects = {0};
    *tally = (struct record_tally){0};
    for (size_t i = 0; i < directory->records.count; i++) {
        struct record_source source = directory_source(directory, slots[i]);
        struct suspect suspect = {slots[i], read_record(inspection, &source)};
        if (suspect.fault)
            text_add(&suspects, (struct span){(const char *)&suspect, sizeof suspect});
        else
            tally->sound++;
    }
    free(slots);
    bool judged = suspects.len == 0 || judge(inspection, text_span(&suspects), tally, error);
    text_free(&suspects);
    return judged;
}
