/* The GPIO character device, version 2. As on a Raspberry Pi, an output keeps its level when released. */
#include "board.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>

struct request {
    int chip, fd, n_lines, capacity, first, n_queued;
    uint32_t offsets[GPIO_V2_LINES_MAX], seqno;
    uint64_t flags;
    bool is_ready_line;
    struct gpio_v2_line_event queue[1024];
};

static struct line { struct request *owner; bool level, driven; } lines[MAX_GPIO_CHIPS][MAX_LINES];

static void queue_edge(struct request *request, int line, bool rising, double time_s)
{
    if (!request || !(request->flags & (rising ? GPIO_V2_LINE_FLAG_EDGE_RISING : GPIO_V2_LINE_FLAG_EDGE_FALLING)))
        return;
    if (request->n_queued == request->capacity)
        request->first = (request->first + 1) % request->capacity, request->n_queued--;
    request->seqno++;
    request->queue[(request->first + request->n_queued++) % request->capacity] = (struct gpio_v2_line_event){
        .timestamp_ns = monotonic_of(time_s), .offset = line, .seqno = request->seqno, .line_seqno = request->seqno,
        .id = rising ? GPIO_V2_LINE_EVENT_RISING_EDGE : GPIO_V2_LINE_EVENT_FALLING_EDGE};
    if (!request->is_ready_line)  /* so that an ordinary poll sees it; the ready line is spared the system call */
        eventfd_write(request->fd, 1);
}

void gpio_ready_falls(void)
{
    if (option.late_stamp_share && chance() < option.late_stamp_share)
        trouble.late_stamp_s = option.stall_s * chance();
    double delay_s = option.interrupt_s + option.jitter_s * chance() + trouble.late_stamp_s;
    trouble.stall_s += trouble.late_stamp_s;
    trouble.late_stamp_s = 0;
    struct line *ready = &lines[(int)option.ready_chip][(int)option.ready_line];
    if (now_s >= trouble.edges_lost_until_s)
        queue_edge(ready->owner, option.ready_line, false, now_s + delay_s);
}

void gpio_drive_input(int chip, int offset, bool level)
{
    struct line *line = &lines[chip][offset];
    if (line->owner && line->level != level)
        queue_edge(line->owner, offset, level != !!(line->owner->flags & GPIO_V2_LINE_FLAG_ACTIVE_LOW), now_s);
    line->level = level, line->driven = true;
}

bool gpio_has_events(const struct request *request) { return request->n_queued; }

int gpio_take_events(struct request *request, struct gpio_v2_line_event *events, int most)
{
    int n = 0;
    eventfd_t count;
    for (; n < most && request->n_queued; request->n_queued--, request->first = (request->first + 1) % request->capacity)
        events[n++] = request->queue[request->first];
    if (!request->n_queued && !request->is_ready_line)
        eventfd_read(request->fd, &count);
    return n;
}

static void put_out(struct request *request, int index, bool value)
{
    int offset = request->offsets[index];
    struct line *line = &lines[request->chip][offset];
    bool level = value != !!(request->flags & GPIO_V2_LINE_FLAG_ACTIVE_LOW);
    if (line->driven && line->level == level)
        return;
    line->level = level, line->driven = true;
    if (option.log_lines)
        note("line %d %d %d", request->chip, offset, level);
    if (request->chip == option.reset_chip && offset == option.reset_line)
        ads_pin(level), ad7606_pin(level);
}

static int request_lines(int chip, struct gpio_v2_line_request *wanted, struct request **made)
{
    uint64_t values = 0;
    for (unsigned i = 0; i < wanted->num_lines; i++) {
        if (wanted->offsets[i] >= MAX_LINES)
            return -EINVAL;
        if (lines[chip][wanted->offsets[i]].owner || wanted->offsets[i] == option.busy_line)
            return -EBUSY;
    }
    struct request *request = *made = calloc(1, sizeof *request);
    request->chip = chip, request->n_lines = wanted->num_lines, request->flags = wanted->config.flags;
    request->fd = wanted->fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    request->capacity = wanted->event_buffer_size ? wanted->event_buffer_size : 16 * wanted->num_lines;
    if (request->capacity > 1024)
        request->capacity = 1024;
    memcpy(request->offsets, wanted->offsets, sizeof request->offsets);
    request->is_ready_line = chip == option.ready_chip && wanted->offsets[0] == option.ready_line;
    for (unsigned i = 0; i < wanted->config.num_attrs; i++) {
        struct gpio_v2_line_config_attribute *it = &wanted->config.attrs[i];
        if (it->attr.id == GPIO_V2_LINE_ATTR_ID_OUTPUT_VALUES)
            values = it->attr.values & it->mask;
        else if (it->attr.id == GPIO_V2_LINE_ATTR_ID_FLAGS && it->mask == ((uint64_t)2 << (request->n_lines - 1)) - 1)
            request->flags = it->attr.flags;
        else
            note("violation the model has no settings for single lines of a request");
    }
    for (int i = 0; i < request->n_lines; i++) {
        struct line *line = &lines[chip][request->offsets[i]];
        line->owner = request;
        if (request->flags & GPIO_V2_LINE_FLAG_OUTPUT)
            put_out(request, i, values >> i & 1);
        else if (!line->driven)
            line->level = request->flags & GPIO_V2_LINE_FLAG_BIAS_PULL_UP;
    }
    return 0;
}

int gpio_chip_ioctl(int chip, unsigned long command, void *argument, struct request **made)
{
    if (command == GPIO_GET_CHIPINFO_IOCTL) {
        struct gpiochip_info *info = argument;
        strcpy(info->name, gpio_chips[chip].name);
        strcpy(info->label, gpio_chips[chip].label);
        info->lines = MAX_LINES;
        return 0;
    }
    if (command == GPIO_V2_GET_LINEINFO_IOCTL) {
        ((struct gpio_v2_line_info *)argument)->flags = GPIO_V2_LINE_FLAG_INPUT;
        return 0;
    }
    return command == GPIO_V2_GET_LINE_IOCTL ? request_lines(chip, argument, made) : -EINVAL;
}

int gpio_request_ioctl(struct request *request, unsigned long command, void *argument)
{
    struct gpio_v2_line_values *values = argument;
    bool setting = command == GPIO_V2_LINE_SET_VALUES_IOCTL;
    uint64_t bits = 0;
    if ((!setting && command != GPIO_V2_LINE_GET_VALUES_IOCTL) || !values->mask)
        return -EINVAL;
    if (setting && !(request->flags & GPIO_V2_LINE_FLAG_OUTPUT))
        return -EPERM;
    advance_to(now_s + option.gpio_s);
    if (now_s < trouble.gpio_fails_until_s)
        return -EIO;
    for (int i = 0; i < request->n_lines; i++) {
        if (!(values->mask >> i & 1))
            continue;
        if (setting)
            put_out(request, i, values->bits >> i & 1);
        bits |= (uint64_t)(lines[request->chip][request->offsets[i]].level
                           != !!(request->flags & GPIO_V2_LINE_FLAG_ACTIVE_LOW)) << i;
    }
    if (!setting)
        values->bits = bits;
    return 0;
}

void gpio_release(struct request *request)
{
    for (int i = 0; i < request->n_lines; i++)
        lines[request->chip][request->offsets[i]].owner = NULL;
    free(request);
}
