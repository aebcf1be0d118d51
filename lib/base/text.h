/* Small jobs on users' text. */
#ifndef QKDRECON_LIB_BASE_TEXT_H
#define QKDRECON_LIB_BASE_TEXT_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* A copy, to free, in valid UTF-8: control characters and stray bytes become \xNN. */
char *text_printable(const char *text);

/* The whole text must be the number. */
bool text_to_u64(const char *text, uint64_t *value);
bool text_to_double(const char *text, double *value);

/* A number in few digits, but enough to read back exactly. */
typedef struct {
    char text[32];
} number_text;
number_text real_text(double value);

/* The index of word in a NULL-terminated list, or -1. */
int text_find(const char *word, const char *const *names);
/* The name that word is probably a slip for, or NULL. */
const char *text_nearest(const char *word, const char *const *names);
/* "a, b or c", to free. */
char *text_choices(const char *const *names);

#endif
