#include "common/log.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "lib/base/text.h"

static const char *program = "qkdrecon";
static int threshold = LOG_INFO;
static bool to_journal;

/* The variable is inherited, so it counts only if it names our own standard error. */
static bool stderr_is_journal(void)
{
    const char *journal = getenv("JOURNAL_STREAM");
    struct stat status;
    if (journal == NULL || fstat(STDERR_FILENO, &status) != 0)
        return false;
    char ours[48];
    snprintf(ours, sizeof ours, "%llu:%llu", (unsigned long long)status.st_dev,
             (unsigned long long)status.st_ino);
    return strcmp(journal, ours) == 0;
}

void log_setup(const char *name, int least_priority)
{
    program = name;
    threshold = least_priority;
    to_journal = stderr_is_journal();
}

void log_line(int priority, const char *format, ...)
{
    if (priority > threshold)
        return;
    char raw[2048];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(raw, sizeof raw, format, arguments);
    va_end(arguments);

    char *line = text_printable(raw);
    if (to_journal)
        fprintf(stderr, "<%d>%s\n", priority, line);
    else
        fprintf(stderr, "%s: %s%s\n", program, priority == LOG_WARNING ? "warning: " : "", line);
    free(line);
}
