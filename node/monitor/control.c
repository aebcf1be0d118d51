#include "node/monitor/control.h"

#include <errno.h>
#include <event2/listener.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "lib/base/memory.h"
#include "lib/formats/files.h"

static const char SOCKET_NAME[] = "status.sock";

struct control {
    int folder;
    struct evconnlistener *listener;
    json_t *(*status)(void *context);
    void *context;
};

/* An address has room for 107 bytes; a longer path is reached through the open folder. */
static struct sockaddr_un address_in(const char *folder, int descriptor)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    const size_t room = sizeof address.sun_path;
    if ((size_t)snprintf(address.sun_path, room, "%s/%s", folder, SOCKET_NAME) >= room)
        snprintf(address.sun_path, room, "/proc/self/fd/%d/%s", descriptor, SOCKET_NAME);
    return address;
}

static void on_visitor(struct evconnlistener *listener, evutil_socket_t socket,
                       struct sockaddr *address, int length, void *context)
{
    (void)listener, (void)address, (void)length;
    const control *self = context;
    json_t *status = self->status(self->context);
    const size_t bytes = json_dumpb(status, NULL, 0, JSON_COMPACT);
    char *text = xcalloc(bytes, 1);
    json_dumpb(status, text, bytes, JSON_COMPACT);
    /* It is far smaller than a socket's buffer, so this never has to wait. */
    send(socket, text, bytes, MSG_NOSIGNAL | MSG_DONTWAIT);
    free(text);
    json_decref(status);
    close(socket);
}

control *control_start(struct event_base *base, const char *folder,
                       json_t *(*status)(void *context), void *context, error_msg *err)
{
    control *self = xcalloc(1, sizeof *self);
    *self = (control){.folder = open(folder, O_PATH | O_DIRECTORY | O_CLOEXEC),
                      .status = status,
                      .context = context};
    const struct sockaddr_un address = address_in(folder, self->folder);
    unlinkat(self->folder, SOCKET_NAME, 0);
    self->listener = evconnlistener_new_bind(base, on_visitor, self,
                                             LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC, 64,
                                             (const struct sockaddr *)&address, sizeof address);
    if (self->listener != NULL)
        return self;
    file_error(err, "make the status socket in", folder);
    control_stop(self);
    return NULL;
}

void control_stop(control *self)
{
    if (self == NULL)
        return;
    if (self->listener != NULL)
        evconnlistener_free(self->listener);
    unlinkat(self->folder, SOCKET_NAME, 0);
    close(self->folder);
    free(self);
}

static json_t *read_answer(int connection, const char *folder, error_msg *err)
{
    char text[1 << 16];
    const struct timeval patience = {10, 0};
    setsockopt(connection, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
    const ssize_t bytes = recv(connection, text, sizeof text, MSG_WAITALL);
    json_t *status = bytes > 0 ? json_loadb(text, (size_t)bytes, 0, NULL) : NULL;
    /* A daemon that hangs up without a word is stopping. */
    if (status == NULL && bytes != 0 && errno != ECONNRESET)
        error_set(err, "the daemon in %s does not answer", folder);
    return status;
}

json_t *control_ask(const char *folder, error_msg *err)
{
    json_t *status = NULL;
    const int place = open(folder, O_PATH | O_DIRECTORY | O_CLOEXEC);
    const struct sockaddr_un address = address_in(folder, place);
    const int connection = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    if (connection >= 0 &&
        connect(connection, (const struct sockaddr *)&address, sizeof address) == 0 &&
        fcntl(connection, F_SETFL, 0) == 0)
        status = read_answer(connection, folder, err);
    else
        file_error(err, "reach the daemon in", folder);
    if (connection >= 0)
        close(connection);
    if (place >= 0)
        close(place);
    return status;
}
