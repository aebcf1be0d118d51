/* qcrypto's type 3 files, one an epoch: a header, then 32-bit words filled from the top. */
#include <dirent.h>
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/base/text.h"
#include "lib/formats/files.h"
#include "lib/formats/keys/format.h"

enum {
    TAG_RAW = 3,
    TAG_FINAL = 7,
    TAG_SINCE_1970 = 0x100,
    NAME_LENGTH = 8,
    EPOCHS_MAX = 1 << 20
};

typedef struct {
    uint32_t tag, epoch, entries, entry_bits;
} epoch_header;

typedef struct {
    format_reader base;
    byte_window *in;
    uint32_t bits_left;

    DIR *folder;
    uint32_t *epochs;
    size_t epoch_count, first_epoch, epochs_opened;
    char name[NAME_LENGTH + 1];
} epoch_reader;

static epoch_header peek_header(const byte_window *in)
{
    epoch_header header = {0};
    if (byte_window_available(in) >= sizeof header)
        memcpy(&header, in->next, sizeof header);
    header.tag &= ~(uint32_t)TAG_SINCE_1970;
    return header;
}

static uint64_t stated_size(epoch_header header)
{
    return sizeof header + ((uint64_t)header.entries * header.entry_bits + 31) / 32 * 4;
}

bool format_has_epoch_tag(const byte_window *in)
{
    const uint32_t tag = peek_header(in).tag;
    return tag == TAG_RAW || tag == TAG_FINAL;
}

bool format_has_epoch_size(const byte_window *in)
{
    return stated_size(peek_header(in)) == in->size;
}

static bool parse_name(const char *name, uint32_t *epoch)
{
    if (strlen(name) != NAME_LENGTH || strspn(name, "0123456789abcdef") != NAME_LENGTH)
        return false;
    *epoch = (uint32_t)strtoul(name, NULL, 16);
    return true;
}

static bool start_epoch(epoch_reader *reader, const char *name, error_msg *err)
{
    if (!byte_window_need(reader->in, sizeof(epoch_header), err))
        return false;
    const epoch_header header = peek_header(reader->in);
    uint32_t named = 0;
    if (header.tag == TAG_FINAL)
        return FAIL(err, "it is a qcrypto final key (type 7); give the raw keys (type 3)");
    if (header.tag != TAG_RAW)
        return FAIL(err, "it does not start with a qcrypto type 3 header; check the format");
    if (header.entry_bits != 1)
        return FAIL(err,
                    "its entries have %" PRIu32 " bits, not 1, so it holds service-mode, "
                    "Bell-test or unsifted data; give sifted raw keys",
                    header.entry_bits);
    if (parse_name(name, &named) && named != header.epoch)
        return FAIL(err, "its header has epoch %08" PRIx32 ", unlike its name; restore the name",
                    header.epoch);
    if (stated_size(header) != reader->in->size)
        return FAIL(err,
                    "it has %" PRIu64 " bytes, but its %" PRIu32 " entries take %" PRIu64
                    "; it is cut short or unfinished, so copy it again",
                    reader->in->size, header.entries, stated_size(header));
    reader->in->next += sizeof header;
    reader->bits_left = header.entries;
    return true;
}

static bool next_epoch(epoch_reader *reader, error_msg *err)
{
    const size_t index = (reader->first_epoch + reader->epochs_opened++) % reader->epoch_count;
    snprintf(reader->name, sizeof reader->name, "%08" PRIx32, reader->epochs[index]);
    byte_window_close(reader->in);
    return byte_window_open_at(reader->in, dirfd(reader->folder), reader->name, err) &&
           start_epoch(reader, reader->name, err);
}

static bool read_words(epoch_reader *reader, uint16_t *out, size_t capacity, size_t *count,
                       error_msg *err)
{
    byte_window *in = reader->in;
    while (reader->bits_left == 0 && reader->epochs_opened < reader->epoch_count)
        if (!next_epoch(reader, err))
            return false;
    if (!byte_window_need(in, 4, err))
        return false;
    const size_t words = format_fewer(capacity / 32, byte_window_available(in) / 4);
    for (size_t i = 0; i < words; i++, in->next += 4) {
        const uint8_t top_first[] = {in->next[3], in->next[2], in->next[1], in->next[0]};
        format_unpack_bits(out + 32 * i, top_first, 4, true);
    }
    *count = format_fewer(reader->bits_left, 32 * words);
    reader->bits_left -= (uint32_t)*count;
    for (size_t i = *count; i < 32 * words; i++)
        if (out[i] != 0)
            return FAIL(err, "bits are set beyond its last entry, so it is damaged or packed in "
                             "another order; copy it again");
    return true;
}

static bool read_epochs(format_reader *self, uint16_t *out, size_t capacity, size_t *count,
                        error_msg *err)
{
    epoch_reader *reader = (epoch_reader *)self;
    const bool ok = read_words(reader, out, capacity, count, err);
    if (!ok && reader->folder != NULL)
        error_prefix(err, "epoch file %s", reader->name);
    return ok;
}

static size_t take_words(format_reader *self, uint64_t *out, size_t capacity)
{
    epoch_reader *reader = (epoch_reader *)self;
    byte_window *in = reader->in;
    const size_t count =
        format_fewer(reader->bits_left / 64, format_fewer(byte_window_available(in) / 8, capacity));
    for (size_t i = 0; i < count; i++, in->next += 8) {
        uint64_t word = 0;
        memcpy(&word, in->next, sizeof word);
        word = format_mirror_bytes(__builtin_bswap64(word));
        out[i] = word << 32 | word >> 32;
    }
    reader->bits_left -= (uint32_t)(64 * count);
    return count;
}

static void release(format_reader *self)
{
    epoch_reader *reader = (epoch_reader *)self;
    if (reader->folder != NULL)
        closedir(reader->folder);
    free(reader->epochs);
}

static epoch_reader *new_reader(byte_window *in)
{
    epoch_reader *reader = secret_alloc(1, sizeof *reader);
    *reader = (epoch_reader){
        {.read = read_epochs, .release = release, .take_words = take_words, .layout = "one epoch"},
        .in = in};
    return reader;
}

format_reader *format_open_epoch(byte_window *in, const char *name, error_msg *err)
{
    epoch_reader *reader = new_reader(in);
    if (start_epoch(reader, name, err))
        return &reader->base;
    format_close(&reader->base);
    return NULL;
}

static bool add_epoch(epoch_reader *reader, const char *name, error_msg *err)
{
    const size_t count = reader->epoch_count;
    if (count == EPOCHS_MAX)
        return FAIL(err, "the folder has more than %d epochs; split it", EPOCHS_MAX);
    if ((count & (count - 1)) == 0)
        reader->epochs = xrealloc(reader->epochs, 2 * count + 1, sizeof *reader->epochs);
    if (parse_name(name, &reader->epochs[reader->epoch_count++]))
        return true;
    char *shown = text_printable(name);
    error_set(err,
              "a folder is read as qcrypto epochs, but '%s' in it is not named by eight "
              "lower-case hex digits; move that out, or give a single file",
              shown);
    free(shown);
    return false;
}

static bool list_epochs(epoch_reader *reader, error_msg *err)
{
    for (;;) {
        errno = 0;
        const struct dirent *entry = readdir(reader->folder);
        if (entry == NULL && errno != 0)
            return FAIL(err, "cannot list it: %m");
        if (entry == NULL)
            return reader->epoch_count > 0 ||
                   FAIL(err, "the folder has no qcrypto epoch files; give a key file");
        if (entry->d_name[0] != '.' && !add_epoch(reader, entry->d_name, err))
            return false;
    }
}

static int by_number(const void *a, const void *b)
{
    const uint32_t left = *(const uint32_t *)a, right = *(const uint32_t *)b;
    return (left > right) - (left < right);
}

static void order_epochs(epoch_reader *reader)
{
    const size_t count = reader->epoch_count;
    qsort(reader->epochs, count, sizeof *reader->epochs, by_number);
    /* The counter wraps. A step of more than half its range is where the run began. */
    for (size_t i = 1; i < count; i++)
        if (reader->epochs[i] - reader->epochs[i - 1] > UINT32_MAX / 2)
            reader->first_epoch = i;
    const uint32_t first = reader->epochs[reader->first_epoch];
    const uint32_t last = reader->epochs[(reader->first_epoch + count - 1) % count];
    snprintf(reader->base.layout, sizeof reader->base.layout,
             "epochs %08" PRIx32 " to %08" PRIx32 ", %zu present and %zu absent", first, last,
             count, (size_t)(last - first) + 1 - count);
}

format_reader *format_open_epochs(byte_window *in, const char *folder, error_msg *err)
{
    epoch_reader *reader = new_reader(in);
    reader->folder = opendir(folder);
    if (reader->folder == NULL) {
        file_error(err, "list", "it");
    } else if (list_epochs(reader, err)) {
        order_epochs(reader);
        return &reader->base;
    }
    format_close(&reader->base);
    return NULL;
}
