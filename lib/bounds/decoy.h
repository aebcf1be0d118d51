/* The finite-key bound for BB84 with one decoy intensity or two. See docs/decoy.md. */
#ifndef QKDRECON_LIB_BOUNDS_DECOY_H
#define QKDRECON_LIB_BOUNDS_DECOY_H

#include <stdbool.h>
#include <stdint.h>

#include "lib/base/error.h"

/* Every array runs signal, decoy, weakest. With two intensities, the last entry is zero. */
enum {
    DECOY_LEAST_LEVELS = 2,
    DECOY_LEVELS = 3
};

/* The mean photon number of each level, and how often Alice picks it. */
typedef struct {
    double intensity[DECOY_LEVELS], probability[DECOY_LEVELS];
    uint32_t levels;
} decoy_settings;

/* One block's sifted counts. They are stored and sealed as they lie. */
typedef struct {
    uint64_t key_detections[DECOY_LEVELS], test_detections[DECOY_LEVELS], test_errors[DECOY_LEVELS];
} decoy_counts;

bool decoy_settings_check(const decoy_settings *settings, error_msg *err);
/* Whether the counts are consistent, and the key detections add up to symbols. */
bool decoy_counts_check(const decoy_settings *settings, const decoy_counts *counts,
                        uint64_t symbols, error_msg *err);

typedef struct {
    double vacuum_bits, single_bits;  /* s_0 and s_1: at least so many of the key's bits */
    double test_singles, test_errors; /* at least so many single photons, at most so many wrong */
    double phase_error_rate;          /* at most 1/2 */
    double bits;                      /* s_0 + s_1 (1 - h(phase_error_rate)) */
    bool impossible;                  /* no channel explains the counts, so there are no bits */
} decoy_bound;

/*
 * The entropy of the key-basis bits, before the leak and before 2 log2(1 / eps_sec) for hashing.
 * It gives no bits for arguments that fail the checks above. weak_key_errors is at least the number
 * of key bits of the decoy intensity that Bob had wrong; only the bound for two intensities uses
 * it.
 */
decoy_bound decoy_estimate(const decoy_settings *settings, const decoy_counts *counts,
                           uint64_t weak_key_errors, double eps_sec);
/* The bits, if the counts' proportions were known almost exactly. For diagnosis only. */
double decoy_asymptotic_bits(const decoy_settings *settings, const decoy_counts *counts,
                             uint64_t weak_key_errors, double eps_sec);

#endif
