/* One side's symbols, seen in another order or under other labels without copying them. */
#ifndef QKDRECON_CLI_COMPARE_SYMBOL_VIEW_H
#define QKDRECON_CLI_COMPARE_SYMBOL_VIEW_H

#include <stddef.h>
#include <stdint.h>

typedef struct {
    const uint16_t *symbols;
    int64_t count;
    int64_t mask;           /* place i shows symbol i ^ mask, so 7 reverses each group of eight */
    const uint16_t *labels; /* what each symbol is shown as; NULL for itself */
} symbol_view;

/* A part of a view: from `first` up to `end`. */
typedef struct {
    int64_t first, end;
} place_range;

static inline uint16_t view_at(const symbol_view *view, int64_t place)
{
    const int64_t moved = place ^ view->mask;
    const uint16_t symbol = view->symbols[moved < view->count ? moved : place];
    return view->labels != NULL ? view->labels[symbol] : symbol;
}

static inline int64_t range_length(place_range range)
{
    return range.end - range.first;
}

/* What both have in common. Its length may be negative. */
static inline place_range range_within(place_range range, place_range bounds)
{
    return (place_range){range.first > bounds.first ? range.first : bounds.first,
                         range.end < bounds.end ? range.end : bounds.end};
}

static inline place_range range_moved(place_range range, int64_t by)
{
    return (place_range){range.first + by, range.end + by};
}

#endif
