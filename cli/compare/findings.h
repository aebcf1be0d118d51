/* What is wrong with two files and how to mend it, in sentences. They show no symbol. */
#ifndef QKDRECON_CLI_COMPARE_FINDINGS_H
#define QKDRECON_CLI_COMPARE_FINDINGS_H

#include <jansson.h>

#include "cli/compare/comparison.h"

enum {
    FINDINGS_MAX = 24
};

typedef struct {
    char *sentences[FINDINGS_MAX];
    size_t count;
    size_t causes; /* those that name a fault which alone can leave no key */
    bool shifted;  /* one of the causes is a constant shift, which some models tolerate */
} findings;

/* None for files that differ only by noise. */
findings findings_of(const comparison *files);
json_t *findings_to_json(const findings *found);
void findings_free(findings *found);

#endif
