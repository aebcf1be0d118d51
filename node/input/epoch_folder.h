/*
 * A qcrypto folder that was filled where it lies is never known to be finished, so it stays there.
 * At its first pause its epochs are cut off as one input, under its name. Each later epoch becomes
 * an input of its own, NAME@EPOCH, so the two nodes need not see the same pauses again.
 */
#ifndef QKDRECON_NODE_INPUT_EPOCH_FOLDER_H
#define QKDRECON_NODE_INPUT_EPOCH_FOLDER_H

#include "lib/base/error.h"

typedef enum {
    EPOCHS_UNCUT,
    EPOCHS_HALF_CUT, /* by a crash */
    EPOCHS_CUT
} epoch_folder_state;

epoch_folder_state epoch_folder_state_of(const char *folder);
/* Whether it holds epochs, and nothing else that shows. */
bool epoch_folder_is_plain(const char *folder);
/* Moves its whole epochs into a new folder at `target`, which gets all of them or none. */
bool epoch_folder_cut(const char *folder, const char *target, error_msg *err);
/* Moves its whole epochs to beside it, and says whether anything else shows in it. */
bool epoch_folder_spill(const char *folder, bool *more, error_msg *err);
/* Removes its epochs if asked to, and then the folder if that leaves it empty. */
bool epoch_folder_remove(const char *folder, bool with_epochs, error_msg *err);

#endif
