/* Modbus TCP load: each client keeps one read of 125 registers in flight, and checks each reply.
 *
 *     load PORT CLIENTS SECONDS ADDRESS SPREAD LOWEST HIGHEST
 *
 * A read starts at ADDRESS plus a random offset below SPREAD. Each register must be within
 * LOWEST..HIGHEST or "no value". Prints one JSON object; any wrong reply ends the run.
 */
#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <time.h>
#include <unistd.h>

enum { COUNT = 125, REPLY = 9 + 2 * COUNT, SLOWEST_US = 1000000 };

struct client {
    int socket;
    uint16_t transaction;
    size_t received;
    double sent_at;
    uint8_t reply[REPLY + 1];
};

static int address, spread, lowest, highest;
static uint32_t latencies[SLOWEST_US + 1];

static double seconds(clockid_t clock) {
    struct timespec now;
    clock_gettime(clock, &now);
    return now.tv_sec + now.tv_nsec / 1e9;
}

static void require(int condition, const char *complaint) {
    if (!condition) {
        fprintf(stderr, "load: %s\n", complaint);
        exit(1);
    }
}

static void ask(struct client *client) {
    int start = address + rand() % spread, id = ++client->transaction;
    uint8_t request[] = {id >> 8, id, 0, 0, 0, 6, 1, 3, start >> 8, start, 0, COUNT};
    client->received = 0;
    client->sent_at = seconds(CLOCK_MONOTONIC);
    require(write(client->socket, request, sizeof request) == sizeof request, "cannot send");
}

static void check(const struct client *client) {
    int id = client->transaction, wrong = 0;
    uint8_t header[] = {id >> 8, id, 0, 0, 0, REPLY - 6, 1, 3, 2 * COUNT};
    require(client->received == REPLY && !memcmp(client->reply, header, 9), "wrong header");
    for (int at = 9; at < REPLY; at += 2) {
        int value = client->reply[at] << 8 | client->reply[at + 1];
        wrong |= (value < lowest || value > highest) && value != 0xFFFF;
    }
    require(!wrong, "wrong value");
}

static int percentile(long total, double share) {
    long seen = 0;
    int microseconds = 0;
    while ((seen += latencies[microseconds]) < share * total) microseconds++;
    return microseconds;
}

int main(int argc, char **argv) {
    require(argc == 8, "usage: load PORT CLIENTS SECONDS ADDRESS SPREAD LOWEST HIGHEST");
    struct sockaddr_in server = {.sin_family = AF_INET, .sin_port = htons(atoi(argv[1]))};
    server.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
    int count = atoi(argv[2]), events = epoll_create1(0), on = 1;
    address = atoi(argv[4]), spread = atoi(argv[5]), lowest = atoi(argv[6]), highest = atoi(argv[7]);

    struct client *clients = calloc(count, sizeof *clients);
    for (int n = 0; n < count; n++) {
        int fd = clients[n].socket = socket(AF_INET, SOCK_STREAM, 0);
        require(!connect(fd, (struct sockaddr *)&server, sizeof server), "cannot connect");
        setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
        epoll_ctl(events, EPOLL_CTL_ADD, fd, &(struct epoll_event){EPOLLIN, {.ptr = &clients[n]}});
    }
    usleep(100000); /* accepting the connections is not what is measured */

    long reads = 0;
    double began = seconds(CLOCK_MONOTONIC), now = began, cpu = seconds(CLOCK_PROCESS_CPUTIME_ID);
    for (int n = 0; n < count; n++) ask(&clients[n]);
    while (now - began < atof(argv[3])) {
        struct epoll_event ready[256];
        int readable = epoll_wait(events, ready, 256, 10000);
        require(readable > 0, "no reply in ten seconds");
        for (int n = 0; n < readable; n++) {
            struct client *client = ready[n].data.ptr;
            size_t room = sizeof client->reply - client->received;
            ssize_t size = read(client->socket, client->reply + client->received, room);
            require(size > 0, "the server hung up");
            client->received += size;
            require(client->received < 8 || client->reply[7] == 3, "an exception");
            if (client->received < REPLY) continue;
            now = seconds(CLOCK_MONOTONIC);
            long microseconds = (now - client->sent_at) * 1e6 + 0.5;
            latencies[microseconds < SLOWEST_US ? microseconds : SLOWEST_US]++;
            reads++;
            check(client);
            ask(client);
        }
    }
    printf("{\"reads\": %ld, \"rate\": %.0f, \"p50\": %d, \"p99\": %d, \"busy\": %.2f}\n", reads,
           reads / (now - began), percentile(reads, 0.5), percentile(reads, 0.99),
           (seconds(CLOCK_PROCESS_CPUTIME_ID) - cpu) / (now - began));
    return 0;
}
