#include "common/tree/tree_leak.h"

#include <math.h>

#include "common/tree/tree_block.h"

double tree_leak(uint32_t alphabet, adaptive_effort effort, size_t symbols, double error_rate)
{
    static const double excess[] = {0.11, 0.06, 0.04};
    if (symbols == 0)
        return 0;
    const double planes = bit_width(alphabet - 1);
    const double words = planes * (double)tree_frame_count(alphabet, symbols);
    const double entropy = channel_bit_entropy(error_rate) + error_rate * log2(alphabet - 1);
    const double least = entropy * (double)symbols;
    return fmin(least * (1 + excess[effort]) + 10 * sqrt(least * words), planes * (double)symbols) +
           100 * words;
}
