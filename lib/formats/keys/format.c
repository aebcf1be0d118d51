#include "lib/formats/keys/format.h"

#include <math.h>
#include <string.h>

#include "lib/base/memory.h"

void format_close(format_reader *format)
{
    if (format != NULL && format->release != NULL)
        format->release(format);
    secret_free(format);
}

void format_refuse_value(double value, uint32_t alphabet, error_msg *err)
{
    const uint32_t limit = format_symbol_limit(alphabet);
    if (isnan(value))
        error_set(err, "a value is missing; drop that event on both sides");
    else if (value < 0)
        error_set(err, "a negative value is outside the alphabet; relabel the symbols 0 to %u",
                  limit - 1);
    else if (value != floor(value))
        error_set(err, "the value is not a whole number; save symbols as plain integers");
    else if (alphabet == 0)
        error_set(err,
                  "the value is above %u, the largest symbol of any alphabet; check the "
                  "format and the column",
                  limit - 1);
    else
        error_set(err, "the symbol is outside the alphabet of %u (0 to %u); check the alphabet%s",
                  limit, limit - 1,
                  value == limit ? ", or subtract 1 if the symbols count from 1" : " and format");
}

void format_unpack_bits(uint16_t *out, const uint8_t *bytes, size_t count, bool msb_first)
{
    typedef uint16_t lanes __attribute__((vector_size(16)));
    const lanes masks =
        msb_first ? (lanes){128, 64, 32, 16, 8, 4, 2, 1} : (lanes){1, 2, 4, 8, 16, 32, 64, 128};
    for (size_t i = 0; i < count; i++) {
        const lanes bits = (lanes)((masks & bytes[i]) == masks) & 1;
        memcpy(out + 8 * i, &bits, sizeof bits);
    }
}

bool format_read_bits(byte_stream *in, uint64_t limit, bool msb_first, uint16_t *out,
                      size_t capacity, size_t *count, error_msg *err)
{
    if (!byte_stream_need(in, 1, err))
        return false;
    const size_t bytes = format_fewer(limit, format_fewer(capacity / 8, byte_stream_available(in)));
    format_unpack_bits(out, in->next, bytes, msb_first);
    in->next += bytes;
    *count = 8 * bytes;
    return true;
}
