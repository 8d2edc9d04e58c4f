/* Frames from a packet socket, with the time that each has waited in its queue. See socket(7). */
#pragma once
#include <stdint.h>
#include <string.h>
#include <sys/socket.h>
#include <time.h>

static inline int64_t utc_ns(void) {
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    return (int64_t)now.tv_sec * 1000000000 + now.tv_nsec;
}

static inline int stamp_frames(int fd) {
    int on = 1;
    return setsockopt(fd, SOL_SOCKET, SO_TIMESTAMPNS, &on, sizeof on);
}

/* The frame's size, or -1 when none waits. */
static inline int receive_frame(int fd, uint8_t *frame, int capacity, int64_t *age_ns) {
    union { struct cmsghdr header; char bytes[64]; } control;
    struct iovec part = {frame, (size_t)capacity};
    struct msghdr message = {.msg_iov = &part, .msg_iovlen = 1,
                             .msg_control = &control, .msg_controllen = sizeof control};
    int size = (int)recvmsg(fd, &message, MSG_DONTWAIT);
    struct cmsghdr *header = size < 0 ? NULL : CMSG_FIRSTHDR(&message);
    *age_ns = 0;
    if (header && header->cmsg_level == SOL_SOCKET && header->cmsg_type == SO_TIMESTAMPNS) {
        struct timespec stamp;
        memcpy(&stamp, CMSG_DATA(header), sizeof stamp);
        int64_t age = utc_ns() - ((int64_t)stamp.tv_sec * 1000000000 + stamp.tv_nsec);
        /* Anything else is the wall clock being set. */
        if (age > 0 && age < INT64_C(10000000000)) *age_ns = age;
    }
    return size;
}

static inline int send_frame(int fd, const uint8_t *frame, int size) {
    return send(fd, frame, (size_t)size, MSG_DONTWAIT | MSG_NOSIGNAL) == size;
}
