/* The yardstick in C: static registers for any number of clients. Prints its port.
 *
 * With an argument it leaves libmodbus out and sends a canned reply, the least that any server
 * can do. That shows how fast the load generator is.
 */
#include <arpa/inet.h>
#include <modbus/modbus.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <string.h>
#include <sys/epoll.h>
#include <unistd.h>

static void watch(int events, int fd) {
    epoll_ctl(events, EPOLL_CTL_ADD, fd, &(struct epoll_event){EPOLLIN, {.fd = fd}});
}

static int answer_canned(int fd) {
    static uint8_t reply[259] = {0, 0, 0, 0, 0, 253, 1, 3, 250};
    uint8_t request[12];
    if (!reply[9]) memset(reply + 9, 0x0E, 250);
    if (read(fd, request, sizeof request) != sizeof request) return -1;
    memcpy(reply, request, 2);
    return write(fd, reply, sizeof reply);
}

static int answer(int fd, modbus_t *modbus, modbus_mapping_t *registers) {
    uint8_t request[MODBUS_TCP_MAX_ADU_LENGTH];
    modbus_set_socket(modbus, fd);
    int size = modbus_receive(modbus, request);
    return size > 0 ? modbus_reply(modbus, request, size, registers) : size;
}

int main(int argc, char **argv) {
    modbus_t *modbus = modbus_new_tcp("127.0.0.1", 0);
    modbus_mapping_t *registers = modbus_mapping_new(0, 0, 10000, 0);
    for (int address = 0; address < 10000; address++) registers->tab_registers[address] = 3700;

    int listener = modbus_tcp_listen(modbus, 1024), events = epoll_create1(0), on = 1;
    struct sockaddr_in bound;
    getsockname(listener, (struct sockaddr *)&bound, &(socklen_t){sizeof bound});
    printf("%d\n", ntohs(bound.sin_port));
    fflush(stdout);

    for (watch(events, listener);;) {
        struct epoll_event ready[256];
        int readable = epoll_wait(events, ready, 256, -1);
        for (int n = 0; n < readable; n++) {
            int fd = ready[n].data.fd;
            if (fd == listener) {
                int client = accept(listener, NULL, NULL);
                setsockopt(client, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
                watch(events, client);
            } else if ((argc > 1 ? answer_canned(fd) : answer(fd, modbus, registers)) < 0) {
                close(fd);
            }
        }
    }
}
