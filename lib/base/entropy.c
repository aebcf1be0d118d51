#include "lib/base/entropy.h"

#include <math.h>

double entropy_symmetric(double error_rate, uint32_t alphabet)
{
    if (error_rate <= 0)
        return 0;
    if (error_rate >= 1 - 1.0 / alphabet)
        return log2(alphabet);
    return error_rate * log2((alphabet - 1) / error_rate) - (1 - error_rate) * log2(1 - error_rate);
}
