/* One direction of a WAN link, for kernels without netem. Packets that are routed into a TUN
 * device come back out of it queued, rate-limited, delayed and sometimes lost. Each line of
 * standard input sets the link anew: DELAY_US BITS_PER_SECOND QUEUE_BYTES LOSS_FRACTION.
 * An empty line asks how many bytes of frames the link has delivered. */
#include <err.h>
#include <fcntl.h>
#include <inttypes.h>
#include <linux/if_tun.h>
#include <linux/virtio_net.h>
#include <net/if.h>
#include <poll.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/queue.h>
#include <time.h>
#include <unistd.h>

#define NS_PER_S 1000000000
#define ETHERNET_HEADER 14
#define LARGEST_PACKET (sizeof(struct virtio_net_hdr) + 65536)
#define READS_PER_TURN 16

struct packet {
    STAILQ_ENTRY(packet) next;
    int64_t due_ns;
    size_t size;
    uint8_t bytes[]; /* a virtio_net_hdr, then IP */
};

struct wire {
    int device;
    double delay_ns, ns_per_byte, queue_bytes, loss;
    int64_t busy_until_ns;
    uint64_t delivered_bytes;
    STAILQ_HEAD(, packet) in_flight;
};

static int64_t now_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * NS_PER_S + now.tv_nsec;
}

static int open_device(const char *name)
{
    struct ifreq request = {.ifr_flags = IFF_TUN | IFF_NO_PI | IFF_VNET_HDR};
    snprintf(request.ifr_name, sizeof request.ifr_name, "%s", name);
    int device = open("/dev/net/tun", O_RDWR | O_NONBLOCK);
    if (device < 0 || ioctl(device, TUNSETIFF, &request) < 0)
        err(1, "cannot open %s", name);
    return device;
}

static void apply_settings(struct wire *wire, char *line)
{
    char *rest = line;
    wire->delay_ns = strtod(rest, &rest) * 1000;
    double bits_per_second = strtod(rest, &rest);
    wire->queue_bytes = strtod(rest, &rest);
    wire->loss = strtod(rest, &rest);
    if (*rest != '\n' || bits_per_second <= 0)
        errx(1, "bad settings: %s", line);
    wire->ns_per_byte = 8.0 * NS_PER_S / bits_per_second;
    /* Offloaded packets of up to 64 KB save most of the work, but loss must strike single ones. */
    unsigned long offloads = wire->loss > 0 ? 0 : TUN_F_CSUM | TUN_F_TSO4;
    if (ioctl(wire->device, TUNSETOFFLOAD, offloads) < 0)
        err(1, "cannot set offloads");
}

static void read_order(struct wire *wire)
{
    char line[256];
    if (!fgets(line, sizeof line, stdin))
        exit(0);
    if (line[0] == '\n')
        dprintf(STDOUT_FILENO, "%" PRIu64 "\n", wire->delivered_bytes);
    else
        apply_settings(wire, line);
}

/* The bytes of all the Ethernet frames that a packet stands for. */
static size_t size_on_wire(const uint8_t *bytes, size_t size)
{
    struct virtio_net_hdr offload;
    memcpy(&offload, bytes, sizeof offload);
    const uint8_t *ip = bytes + sizeof offload;
    size -= sizeof offload;
    if (offload.gso_type == VIRTIO_NET_HDR_GSO_NONE)
        return size + ETHERNET_HEADER;
    size_t ip_header = (ip[0] & 15) * 4;
    size_t headers = ip_header + (ip[ip_header + 12] >> 4) * 4;
    size_t payload = size - headers;
    size_t frames = (payload + offload.gso_size - 1) / offload.gso_size;
    return payload + frames * (headers + ETHERNET_HEADER);
}

static void admit(struct wire *wire, const uint8_t *bytes, size_t size)
{
    int64_t now = now_ns();
    if (wire->busy_until_ns < now)
        wire->busy_until_ns = now;
    double queued_bytes = (wire->busy_until_ns - now) / wire->ns_per_byte;
    if (queued_bytes > wire->queue_bytes || drand48() < wire->loss)
        return;
    wire->busy_until_ns += (int64_t)(size_on_wire(bytes, size) * wire->ns_per_byte);
    struct packet *packet = malloc(sizeof *packet + size);
    if (!packet)
        err(1, "cannot hold a packet");
    packet->due_ns = wire->busy_until_ns + (int64_t)wire->delay_ns;
    packet->size = size;
    memcpy(packet->bytes, bytes, size);
    STAILQ_INSERT_TAIL(&wire->in_flight, packet, next);
}

static void receive(struct wire *wire)
{
    static uint8_t bytes[LARGEST_PACKET];
    for (int i = 0; i < READS_PER_TURN; i++) {
        ssize_t size = read(wire->device, bytes, sizeof bytes);
        if (size <= (ssize_t)sizeof(struct virtio_net_hdr))
            return;
        admit(wire, bytes, size);
    }
}

/* Returns how long it is until the next packet is due. */
static int64_t deliver(struct wire *wire)
{
    struct packet *packet;
    while ((packet = STAILQ_FIRST(&wire->in_flight))) {
        int64_t wait_ns = packet->due_ns - now_ns();
        if (wait_ns > 0)
            return wait_ns;
        if (write(wire->device, packet->bytes, packet->size) < 0)
            warn("lost a packet");
        wire->delivered_bytes += size_on_wire(packet->bytes, packet->size);
        STAILQ_REMOVE_HEAD(&wire->in_flight, next);
        free(packet);
    }
    return NS_PER_S;
}

int main(int argc, char **argv)
{
    if (argc != 2)
        errx(2, "usage: testbed-wire TUN_DEVICE");
    struct wire wire = {.device = open_device(argv[1])};
    STAILQ_INIT(&wire.in_flight);
    prctl(PR_SET_TIMERSLACK, 1UL);
    setvbuf(stdin, NULL, _IONBF, 0); /* so that poll sees every line that is still to be read */
    read_order(&wire);
    for (;;) {
        int64_t wait_ns = deliver(&wire);
        struct timespec timeout = {wait_ns / NS_PER_S, wait_ns % NS_PER_S};
        struct pollfd inputs[] = {{STDIN_FILENO, POLLIN, 0}, {wire.device, POLLIN, 0}};
        ppoll(inputs, 2, &timeout, NULL);
        if (inputs[0].revents)
            read_order(&wire);
        if (inputs[1].revents)
            receive(&wire);
    }
}
