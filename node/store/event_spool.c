#include "node/store/event_spool.h"

#include <unistd.h>

#include "lib/formats/files.h"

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
