/* The finite-key bound of Lim, Curty, Walenta, Xu and Zbinden (2014). See docs/decoy.md. */
#ifndef QKDRECON_SECURITY_DECOY_H
#define QKDRECON_SECURITY_DECOY_H

#include <stdbool.h>
#include <stdint.h>

#include "common/runtime/error.h"

/* Every array runs signal, decoy, weakest. */
enum {
    DECOY_LEVELS = 3
};

/* The mean photon number of each level, and how often Alice picks it. */
typedef struct {
    double intensity[DECOY_LEVELS], probability[DECOY_LEVELS];
} decoy_settings;

/* One block's sifted counts. The paper calls the key basis X and the test basis Z. */
typedef struct {
    uint64_t key_detections[DECOY_LEVELS], test_detections[DECOY_LEVELS], test_errors[DECOY_LEVELS];
} decoy_counts;

bool decoy_settings_check(const decoy_settings *settings, error_msg *err);
/* Whether the counts are consistent, and the key detections add up to symbols. */
bool decoy_counts_check(const decoy_counts *counts, uint64_t symbols, error_msg *err);

/*
 * s_X0 + s_X1 (1 - h(phi_X)) - 6 log2(21 / eps_sec), never negative, and zero for arguments that
 * fail the checks above. The caller subtracts the leak, tags included.
 */
double decoy_extractable_bits(const decoy_settings *settings, const decoy_counts *counts,
                              double eps_sec);

#endif
