/* The folder of input that was set aside, each beside a note of the reason. Failures are logged. */
#ifndef QKDRECON_NODE_INPUT_REJECTED_H
#define QKDRECON_NODE_INPUT_REJECTED_H

/* Moves a file there, with its claim. If that fails, it is safe where it is. */
void rejected_move(const char *folder, const char *path, const char *name, const char *reason);
/* Makes an empty file there. Returns its descriptor, or -1. */
int rejected_create(const char *folder, const char *name, const char *reason);

#endif
