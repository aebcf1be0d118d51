#include "lib/base/prng.h"

static uint64_t splitmix64(uint64_t *counter)
{
    uint64_t mixed = *counter += 0x9e3779b97f4a7c15U;
    mixed = (mixed ^ mixed >> 30) * 0xbf58476d1ce4e5b9U;
    mixed = (mixed ^ mixed >> 27) * 0x94d049bb133111ebU;
    return mixed ^ mixed >> 31;
}

prng prng_seeded(uint64_t seed, uint64_t strand)
{
    uint64_t counter = splitmix64(&seed) ^ strand;
    counter = splitmix64(&counter);
    prng generator;
    for (unsigned i = 0; i < 4; i++)
        generator.state[i] = splitmix64(&counter);
    return generator;
}
