#include "node/store/names.h"

#include <string.h>

#include "node/store/internal.h"

uint64_t names_count(store *self, const char *name, uint64_t id)
{
    if (id > NAMES_KEPT)
        sql_change(self,
                   sql_query(self, "DELETE FROM names WHERE newest < ?", "i", id - NAMES_KEPT));
    const uint64_t before = sql_value(
        self, sql_query(self, "SELECT count FROM names WHERE name = ?", "b", name, strlen(name)));
    sql_change(self, sql_query(self, "INSERT OR REPLACE INTO names VALUES (?, ?, ?)", "bii", name,
                               strlen(name), before + 1, id));
    return before;
}

void names_uncount(store *self, const char *name)
{
    sql_change(self,
               sql_query(self, "UPDATE names SET count = count - 1 WHERE name = ? AND count > 0",
                         "b", name, strlen(name)));
}
