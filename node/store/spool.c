#include "node/store/spool.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "lib/base/bitvec.h"
#include "lib/base/memory.h"
#include "lib/formats/files.h"

enum {
    WRITE_BITS = 1 << 20,
    /* Eight symbols fill whole bytes, and move as two words of which they may use only some bits.
     */
    EIGHT_REACH_BITS = 128
};

struct spool_writer {
    const spool *where;
    char *path;
    int descriptor;
    uint64_t written;   /* bytes */
    spool_span run;     /* the current input */
    uint64_t run_bytes; /* if it is made of those */
    bitvec pending;
};

static char *file_path(const spool *where, uint64_t file)
{
    return xasprintf("%s/%" PRIu64, where->folder, file);
}

static unsigned symbol_width(const spool *where)
{
    const unsigned width = bit_width(where->alphabet - 1);
    REQUIRE(width >= 1 && width <= 16);
    return width;
}

/* Four 16-bit symbols share a word, and move to or from adjacent fields in two steps. */
static uint64_t squeeze_four(const uint16_t *symbols, unsigned width)
{
    uint64_t word = 0;
    memcpy(&word, symbols, sizeof word);
    word = (word & 0x0000ffff0000ffffU) | (word & 0xffff0000ffff0000U) >> (16 - width);
    return (word & 0xffffffffU) | (word >> 32) << (2 * width);
}

static uint64_t spread_four(uint64_t packed, unsigned width)
{
    const uint64_t pair = (UINT64_C(1) << 2 * width) - 1;
    const uint64_t single = ((UINT64_C(1) << width) - 1) * 0x100000001U;
    const uint64_t word = (packed & pair) | (packed >> 2 * width & pair) << 32;
    return (word & single) | (word >> width & single) << 16;
}

static void pack_eights(uint8_t *to, const uint16_t *symbols, size_t count, unsigned width)
{
    for (size_t i = 0; i < count; i += 8, to += width) {
        const uint64_t second = squeeze_four(symbols + i + 4, width);
        const uint64_t raised = second << 2 * width << 2 * width; /* which may be by 64 in all */
        const uint64_t eight[2] = {squeeze_four(symbols + i, width) | raised,
                                   second >> (64 - 4 * width)};
        memcpy(to, eight, sizeof eight);
    }
}

static void pack(bitvec *out, const uint16_t *symbols, size_t count, unsigned width)
{
    size_t i = 0;
    for (; i < count && out->bits % (width == 1 ? 64 : 8) != 0; i++)
        bitvec_put(out, symbols[i], width);
    const size_t start = out->bits, aligned = width == 1 ? count - i : (count - i) / 8 * 8;
    bitvec_reserve(out, start + aligned * width + EIGHT_REACH_BITS);
    bitvec_resize(out, start + aligned * width);
    if (width == 1)
        bitplane_pack(out->words + start / 64, symbols + i, aligned, 0);
    else
        pack_eights((uint8_t *)out->words + start / 8, symbols + i, aligned, width);
    for (i += aligned; i < count; i++)
        bitvec_put(out, symbols[i], width);
}

static void unpack(uint16_t *symbols, size_t count, const uint64_t *words, size_t first,
                   unsigned width)
{
    if (width == 1) {
        bitplane_unpack(symbols, count, words, first);
        return;
    }
    for (size_t i = 0; i < count;) {
        const size_t at = first + i * width;
        if (at % 8 != 0 || (count - i) * width < EIGHT_REACH_BITS) {
            symbols[i++] = (uint16_t)bits_at(words, at, width);
            continue;
        }
        uint64_t eight[2];
        memcpy(eight, (const uint8_t *)words + at / 8, sizeof eight);
        const uint64_t second = eight[0] >> 2 * width >> 2 * width | eight[1] << (64 - 4 * width);
        const uint64_t spread[2] = {spread_four(eight[0], width), spread_four(second, width)};
        memcpy(symbols + i, spread, sizeof spread);
        i += 8;
    }
}

spool_writer *spool_create(const spool *where, uint64_t file, error_msg *err)
{
    spool_writer *writer = xcalloc(1, sizeof *writer);
    writer->where = where;
    writer->run.file = file;
    writer->path = file_path(where, file);
    writer->descriptor = open(writer->path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    if (writer->descriptor >= 0)
        return writer;
    file_error(err, "create", writer->path);
    spool_close(writer);
    return NULL;
}

static bool write_pending(spool_writer *writer, size_t bytes, error_msg *err)
{
    if (!file_write_at(writer->descriptor, writer->pending.words, bytes, writer->written))
        return FAIL_FILE(err, "write", writer->path);
    writer->written += bytes;
    return true;
}

static bool write_if_due(spool_writer *writer, error_msg *err)
{
    bitvec *pending = &writer->pending;
    if (pending->bits < WRITE_BITS)
        return true;
    if (!write_pending(writer, pending->bits / 8, err))
        return false;
    const unsigned left = (unsigned)(pending->bits % 8);
    const uint64_t last_bits = bits_at(pending->words, pending->bits - left, left);
    bitvec_resize(pending, 0);
    bitvec_put(pending, last_bits, left);
    return true;
}

bool spool_append(spool_writer *writer, const uint16_t *symbols, size_t count, error_msg *err)
{
    pack(&writer->pending, symbols, count, symbol_width(writer->where));
    writer->run.count += count;
    return write_if_due(writer, err);
}

bool spool_append_bits(spool_writer *writer, const uint64_t *words, size_t count, error_msg *err)
{
    REQUIRE(writer->where->alphabet == 2);
    bitvec_append(&writer->pending, words, 0, count);
    writer->run.count += count;
    return write_if_due(writer, err);
}

bool spool_append_bytes(spool_writer *writer, const void *data, size_t bytes, error_msg *err)
{
    bitvec *pending = &writer->pending;
    const size_t at = pending->bits / 8;
    bitvec_resize(pending, 8 * (at + bytes));
    memcpy((uint8_t *)pending->words + at, data, bytes);
    writer->run_bytes += bytes;
    return write_if_due(writer, err);
}

spool_span spool_end_run(spool_writer *writer)
{
    const unsigned width = symbol_width(writer->where);
    const uint64_t eights = (writer->run_bytes + width - 1) / width;
    bitvec_resize(&writer->pending,
                  writer->pending.bits + 8 * (eights * width - writer->run_bytes));
    writer->run.count += 8 * eights;
    writer->run_bytes = 0;
    const spool_span run = writer->run;
    const uint64_t padding = spool_padded(run.count) - run.count;
    bitvec_resize(&writer->pending, writer->pending.bits + padding * width);
    writer->run = (spool_span){run.file, run.first + run.count + padding, 0};
    return run;
}

bool spool_finish(spool_writer *writer, error_msg *err)
{
    return write_pending(writer, (writer->pending.bits + 7) / 8, err) &&
           (fdatasync(writer->descriptor) == 0 || FAIL_FILE(err, "write", writer->path)) &&
           folder_sync(writer->where->folder, err);
}

void spool_close(spool_writer *writer)
{
    if (writer->descriptor >= 0)
        close(writer->descriptor);
    bitvec_free(&writer->pending);
    free(writer->path);
    free(writer);
}

static bool within_alphabet(const uint16_t *symbols, size_t count, uint32_t alphabet)
{
    bool within = true;
    for (size_t i = 0; (alphabet & (alphabet - 1)) != 0 && i < count; i++)
        within &= symbols[i] < alphabet;
    return within;
}

int spool_open(const spool *where, uint64_t file, error_msg *err)
{
    char *path = file_path(where, file);
    const int descriptor = open(path, O_RDWR | O_CLOEXEC);
    if (descriptor < 0)
        file_error(err, "open", path);
    free(path);
    return descriptor;
}

bool spool_check(const spool *where, uint64_t file, error_msg *err)
{
    const int descriptor = spool_open(where, file, err);
    if (descriptor >= 0)
        close(descriptor);
    return descriptor >= 0;
}

/* The bytes that hold a span. Its first symbol starts at bit `skipped` of them. */
static uint64_t *load(const spool *where, const spool_span *span, size_t *skipped, error_msg *err)
{
    const unsigned width = symbol_width(where);
    *skipped = span->first * width % 8;
    const size_t bits = *skipped + span->count * width;
    uint64_t *words = secret_alloc_unset(words_for_bits(bits) + 1, sizeof *words);
    words[bits / 64] = 0;
    char *path = file_path(where, span->file);
    const int descriptor = open(path, O_RDONLY | O_CLOEXEC);
    if (descriptor < 0 ||
        !file_read_at(descriptor, words, (bits + 7) / 8, span->first * width / 8)) {
        file_error(err, "read", path);
        secret_free(words);
        words = NULL;
    }
    if (descriptor >= 0)
        close(descriptor);
    free(path);
    return words;
}

bool spool_read(const spool *where, const spool_span *span, uint16_t *out, error_msg *err)
{
    size_t skipped = 0;
    uint64_t *words = load(where, span, &skipped, err);
    if (words == NULL)
        return false;
    unpack(out, span->count, words, skipped, symbol_width(where));
    secret_free(words);
    return within_alphabet(out, span->count, where->alphabet) ||
           FAIL_AS(err, ERROR_DAMAGED, "%s/%" PRIu64 " is damaged", where->folder, span->file);
}

bool spool_read_bits(const spool *where, const spool_span *span, bitvec *out, error_msg *err)
{
    REQUIRE(where->alphabet == 2);
    size_t skipped = 0;
    uint64_t *words = load(where, span, &skipped, err);
    if (words == NULL)
        return false;
    bitvec_append(out, words, skipped, span->count);
    secret_free(words);
    return true;
}

static bool zero_within(int descriptor, uint64_t from, uint64_t to)
{
    struct stat status;
    if (fstat(descriptor, &status) != 0)
        return false;
    const uint64_t end = to < (uint64_t)status.st_size ? to : (uint64_t)status.st_size;
    return from >= end || file_zero(descriptor, from, end - from);
}

bool spool_erase(const spool *where, const spool_span *span, error_msg *err)
{
    const uint64_t from = span->first * symbol_width(where) / 8;
    const uint64_t to = (span->first + span->count) * symbol_width(where) / 8;
    char *path = file_path(where, span->file);
    const int descriptor = open(path, O_WRONLY | O_CLOEXEC);
    const bool ok = (descriptor >= 0 ? zero_within(descriptor, from, to) : errno == ENOENT) ||
                    FAIL_FILE(err, "erase", path);
    if (descriptor >= 0)
        close(descriptor);
    free(path);
    return ok;
}

bool spool_shred(const spool *where, uint64_t file, error_msg *err)
{
    char *path = file_path(where, file);
    const bool ok = file_shred(path, err);
    free(path);
    return ok;
}

static bool append_bytes(page_medium *medium, const void *data, size_t bytes, error_msg *err)
{
    return spool_append_bytes(((event_spool_writer *)medium)->file, data, bytes, err);
}

void event_spool_begin(event_spool_writer *self, spool_writer *file, uint32_t alphabet)
{
    *self = (event_spool_writer){{.append = append_bytes}, file, alphabet, NULL};
    self->pages = page_writer_new(&self->medium, alphabet);
}

bool event_spool_finish(event_spool_writer *self, error_msg *err)
{
    /* The spool counts in eights of symbols, and the directory must come last. */
    uint64_t bytes = 0;
    return page_writer_finish(self->pages, bit_width(self->alphabet - 1), &bytes, err);
}

void event_spool_end(event_spool_writer *self)
{
    page_writer_free(self->pages);
}

static bool read_bytes(page_medium *medium, uint64_t offset, void *out, size_t bytes,
                       error_msg *err)
{
    const event_spool_reader *self = (event_spool_reader *)medium;
    return file_read_at(self->descriptor, out, bytes, self->first_byte + offset) ||
           FAIL_FILE(err, "read events in", self->where->folder);
}

static bool zero_bytes(page_medium *medium, uint64_t offset, size_t bytes, error_msg *err)
{
    const event_spool_reader *self = (event_spool_reader *)medium;
    return file_zero(self->descriptor, self->first_byte + offset, bytes) ||
           FAIL_FILE(err, "erase events in", self->where->folder);
}

void event_spool_open(event_spool_reader *self, const spool *where)
{
    *self = (event_spool_reader){{.read = read_bytes, .zero = zero_bytes}, where, .descriptor = -1};
    self->pages = page_reader_new(&self->medium, where->alphabet);
}

bool event_spool_turn_to(event_spool_reader *self, const spool_span *input, error_msg *err)
{
    if (self->descriptor < 0 || self->file != input->file) {
        if (self->descriptor >= 0)
            close(self->descriptor);
        self->file = input->file;
        if ((self->descriptor = spool_open(self->where, input->file, err)) < 0)
            return false;
    }
    const unsigned width = bit_width(self->where->alphabet - 1);
    self->first_byte = input->first / 8 * width;
    return page_reader_start(self->pages, input->count / 8 * width, err);
}

void event_spool_close(event_spool_reader *self)
{
    if (self->descriptor >= 0)
        close(self->descriptor);
    page_reader_free(self->pages);
}

bool event_spool_erase(const spool *where, const spool_span *input, bool by_pulse, uint64_t from,
                       uint64_t to, error_msg *err)
{
    event_spool_reader reader;
    event_spool_open(&reader, where);
    const bool ok = event_spool_turn_to(&reader, input, err) &&
                    (!by_pulse || (page_reader_count_before(reader.pages, from, &from, err) &&
                                   page_reader_count_before(reader.pages, to, &to, err))) &&
                    page_reader_erase(reader.pages, from, to, err);
    event_spool_close(&reader);
    /* What cannot be found is overwritten with the rest of the input, once that is used up. */
    return ok || err->kind == ERROR_DAMAGED || err->kind == ERROR_MISSING;
}
