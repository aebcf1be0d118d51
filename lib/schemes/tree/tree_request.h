/* Turns designs into Bob's request for one plane. Only he needs to know these rules. */
#ifndef QKDRECON_LIB_SCHEMES_TREE_TREE_REQUEST_H
#define QKDRECON_LIB_SCHEMES_TREE_TREE_REQUEST_H

#include "lib/schemes/tree/tree_design.h"

/* Places are in bits of the plane. `whole_until` and `until` are 0 or the ends of spine nodes. */
typedef struct {
    size_t from;        /* all before is decoded */
    size_t whole_until; /* what lies before is to be disclosed whole */
    size_t until;       /* what lies beyond can wait */
    unsigned stalls;    /* of the leaf at `from` */
    binary_aim aim;     /* for its extra checks */
} request_scope;

/* Designs the leaves that are bare, and adds to or replaces the checks that fall short. */
void tree_request(tree_plan *plan, const design_terms *terms, const density *root,
                  const request_scope *scope);

/* For a bare plane: asks for one code over all of it, if no tree would be better. */
bool tree_request_single_code(tree_plan *plan, const design_terms *terms, const density *root);

#endif
