/* A device's statement about one input, as a JSON object. See docs/input.md. */
#ifndef QKDRECON_LIB_FORMATS_KEYS_CLAIM_JSON_H
#define QKDRECON_LIB_FORMATS_KEYS_CLAIM_JSON_H

#include <stddef.h>

#include "lib/bounds/model.h"

/* The claim for the key file NAME is the file NAME.claim. */
#define CLAIM_SUFFIX ".claim"

enum {
    CLAIM_BYTES_MAX = 4096
};

/* Checks the form only. Whether it suits the alphabet and the input is for the caller to check. */
bool claim_parse(entropy_claim *claim, const char *text, size_t length, error_msg *err);
/* Takes the path of the claim itself, and names it in errors. A missing file gives CLAIM_NONE. */
bool claim_load(entropy_claim *claim, const char *path, error_msg *err);
/* A level that was left out must not pass for one without detections. 0 levels allow any claim. */
bool claim_check_levels(const entropy_claim *claim, uint32_t levels, error_msg *err);

#endif
