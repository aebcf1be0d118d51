#include "lib/formats/keys/text_scan.h"

#include <string.h>

/* Sixteen bytes are a register on every 64-bit machine, so these need no choice at run time. */
typedef uint8_t bytes16 __attribute__((vector_size(16)));
typedef uint16_t words8 __attribute__((vector_size(16)));
typedef uint16_t words16 __attribute__((vector_size(32)));
typedef uint64_t halves __attribute__((vector_size(16)));

static bool any(halves lanes)
{
    return (lanes[0] | lanes[1]) != 0;
}

static uint32_t load32(const char *at)
{
    uint32_t word = 0;
    memcpy(&word, at, sizeof word);
    return word;
}

size_t scan_bits(const char **text, uint16_t *out, size_t capacity)
{
    const char *at = *text;
    size_t count = 0;
    for (; count + 16 <= capacity; count += 16) {
        bytes16 bits;
        memcpy(&bits, at + count, sizeof bits);
        bits ^= '0';
        if (any((halves)(bits & 0xfe)))
            break;
        const words16 wide = __builtin_convertvector(bits, words16);
        memcpy(out + count, &wide, sizeof wide);
    }
    for (; count < capacity && (at[count] | 1) == '1'; count++)
        out[count] = at[count] & 1;
    *text += count;
    return count;
}

bool scan_refuse_in_run(char character, error_msg *err)
{
    if (character >= '2' && character <= '9')
        return FAIL(err, "a digit is outside the alphabet of 2 (0 to 1); check the alphabet, and "
                         "write larger symbols one a line");
    return FAIL(err, "a run of bits holds a character other than 0 and 1; remove it, or copy the "
                     "file again");
}

/* A digit and its separator, less the expected characters, are the symbol as a 16-bit word. */
static size_t scan_pairs(const char *at, char separator, uint16_t limit, uint16_t *out,
                         size_t capacity)
{
    const uint16_t expected = (uint16_t)('0' | separator << 8);
    size_t count = 0;
    for (; count + 16 <= capacity; count += 16) {
        words8 low, high;
        memcpy(&low, at + 2 * count, sizeof low);
        memcpy(&high, at + 2 * count + sizeof low, sizeof high);
        low ^= expected;
        high ^= expected;
        if (any((halves)((low >= limit) | (high >= limit))))
            break;
        memcpy(out + count, &low, sizeof low);
        memcpy(out + count + 8, &high, sizeof high);
    }
    return count;
}

static size_t scan_triples(const char *at, const char *separator, uint16_t limit, uint16_t *out,
                           size_t capacity)
{
    const uint32_t expected = (uint32_t)('0' | separator[0] << 8 | separator[1] << 16);
    size_t count = 0;
#pragma GCC unroll 4
    for (; count < capacity; count++) {
        const uint32_t symbol = (load32(at + 3 * count) & 0xffffff) ^ expected;
        if (symbol >= limit)
            break;
        out[count] = (uint16_t)symbol;
    }
    return count;
}

/* Bit i tells whether byte i of the next 64 is the character. */
static uint64_t find_all(const char *at, char character)
{
    uint64_t found = 0;
    for (unsigned i = 0; i < 64; i += 16) {
        bytes16 bytes;
        memcpy(&bytes, at + i, sizeof bytes);
        const halves flags = (halves)(bytes == (uint8_t)character) & 0x0101010101010101U;
        const uint64_t gather = 0x0102040810204080U;
        found |= (flags[0] * gather >> 56 | flags[1] * gather >> 56 << 8) << i;
    }
    return found;
}

/* Finds the separators first, so that no number waits for the length of the one before. */
static size_t scan_any_width(const char **text, const char *separator, uint32_t limit,
                             uint16_t *out, size_t capacity)
{
    static const uint32_t smallest[] = {0, 10, 100, 1000};
    static const uint32_t to_top[] = {1 << 24, 1 << 16, 1 << 8, 1};
    const size_t gap = strlen(separator);
    size_t count = 0;
    for (bool regular = true; regular && count + 32 <= capacity;) {
        const char *at = *text;
        uint64_t ends = find_all(at, separator[0]);
        if (gap == 2)
            ends &= find_all(at + 1, separator[1]);
        size_t start = 0;
        for (; ends != 0; ends &= ends - 1) {
            const size_t end = (size_t)__builtin_ctzll(ends);
            const size_t extra = end - start - 1;
            if (extra > 3)
                break;
            const uint32_t digits = (load32(at + start) ^ 0x30303030) * to_top[extra];
            const uint32_t pairs = (digits * (10 << 8 | 1)) >> 8 & 0x00ff00ff;
            const uint32_t symbol = (pairs * (100 << 16 | 1)) >> 16;
            if (((digits + 0x76767676) | digits) & 0x80808080 || symbol >= limit ||
                symbol < smallest[extra])
                break;
            out[count++] = (uint16_t)symbol;
            start = end + gap;
        }
        regular = ends == 0 && start > 0;
        *text += start;
    }
    return count;
}

size_t scan_numbers(const char **text, const char *separator, uint32_t limit, uint16_t *out,
                    size_t capacity)
{
    const uint16_t digit_limit = limit < 10 ? (uint16_t)limit : 10;
    const size_t count = separator[1] == '\0'
                             ? scan_pairs(*text, separator[0], digit_limit, out, capacity)
                             : scan_triples(*text, separator, digit_limit, out, capacity);
    *text += count * (1 + strlen(separator));
    return count + scan_any_width(text, separator, limit, out + count, capacity - count);
}
