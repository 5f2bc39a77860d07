#include "proxy/storage/file_type.h"

#define MAX_EXTENSION 8

/* Each as its usual Content-Type would have it. */
static const char *const extensions[PARTITION_COUNT] = {
    [FILE_OTHER] = "",
    [FILE_IMAGE] = " apng avif bmp gif heic ico jpe jpeg jpg jxl png svg tif tiff webp xbm xpm ",
    [FILE_TEXT] = " asp aspx css csv htm html ics js jsp md mjs php shtml text tsv txt vtt ",
    [FILE_APPLICATION] = " 7z apk bin bz2 cab deb dll dmg doc docx eps exe gz img iso jar json msi"
                         " odt pdf ppt pptx ps rar rpm rtf tar tgz wasm whl xls xlsx xml xz z zip"
                         " zst ",
};

static struct span after_last(struct span span, char separator)
{
    const char *found = span.len ? memrchr(span.at, separator, span.len) : NULL;
    return span_skip(span, found ? (size_t)(found - span.at) + 1 : span.len);
}

static enum file_type type_by_extension(struct span url)
{
    struct span path = span_cut(&url, '?');
    struct span extension = after_last(after_last(path, '/'), '.');
    if (extension.len == 0 || extension.len > MAX_EXTENSION)
        return FILE_OTHER;
    char word[MAX_EXTENSION + 2] = " ";
    for (size_t i = 0; i < extension.len; i++)
        word[i + 1] = (char)fold_ascii_case(extension.at[i]);
    word[extension.len + 1] = ' ';
    for (enum file_type type = 0; type < PARTITION_COUNT; type++)
        if (span_contains(span_of(extensions[type]), (struct span){word, extension.len + 2}))
            return type;
    return FILE_OTHER;
}

enum file_type file_type_of(struct span content_type, struct span url)
{
    struct span major = span_trim(span_cut(&content_type, '/'));
    if (major.len == 0 || content_type.len == 0)
        return type_by_extension(url);
    for (enum file_type type = 0; type < PARTITION_COUNT; type++)
        if (span_equal_nocase(major, span_of(file_type_names[type])))
            return type;
    return FILE_OTHER;
}
