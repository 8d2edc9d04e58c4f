/* A sound interface as an ALSA plugin, under the real libasound. support/sound_card.py configures it.
 *
 * What is played passes each output's coupling capacitor and is appended to a file, the cable, as floats. The
 * inputs read that file. While the outputs are open the card runs on virtual time: it moves when they are full, or
 * when they are polled with nothing new. With the inputs alone it runs at up to `speed` times real time. */
#include <alsa/asoundlib.h>
#include <alsa/pcm_external.h>
#include <math.h>
#include <sys/eventfd.h>

enum { CHANNELS = 10, STEP = 240 };

struct card {
    snd_pcm_ioplug_t io;
    int cable, n_bytes, n_bits, n_idle;
    long moved, position;  /* since prepare: frames that the program has moved, and that the card has */
    long offset;           /* the cable's frame at prepare */
    double coupling_hz, latency, xrun_at, xrun_s, speed, contact_at, contact_until, unplugged_at_s, charge[CHANNELS];
};
static struct card *player;

static int is_unplugged(struct card *card)
{
    return card->unplugged_at_s && card->offset + card->position >= card->unplugged_at_s * card->io.rate;
}

static int prepare(snd_pcm_ioplug_t *io)
{
    struct card *card = io->private_data;
    if (is_unplugged(card))
        return -ENODEV;
    card->offset += card->moved;
    card->moved = card->position = 0;
    return 0;
}

static int nothing(snd_pcm_ioplug_t *io) { return (void)io, 0; }

static snd_pcm_sframes_t pointer(snd_pcm_ioplug_t *io)
{
    struct card *card = io->private_data;
    if (io->state != SND_PCM_STATE_RUNNING)
        return card->position;
    if (is_unplugged(card)) {
        snd_pcm_ioplug_set_state(io, SND_PCM_STATE_DISCONNECTED);
        return card->position;
    }
    if (card->xrun_at && card->offset + card->position >= card->xrun_at * io->rate) {
        card->xrun_at = 0;
        usleep(card->xrun_s * 1e6);
        card->offset += card == player ? 0 : lrint(card->xrun_s * io->rate);
        return -EPIPE;
    }
    if (card == player) {
        if (card->moved - card->position > (long)io->buffer_size - STEP || ++card->n_idle > 3)
            card->position += STEP, card->n_idle = 0;
        return card->position > card->moved ? -EPIPE : card->position;
    }
    if (player) {
        card->position = player->position;
    } else if (card->position == card->moved && ++card->n_idle > 2) {
        usleep(1e6 * STEP / io->rate / card->speed);
        card->position += STEP, card->n_idle = 0;
    }
    return card->position;
}

static void play(struct card *card, const uint8_t *data, float *frame)
{
    for (int c = 0; c < CHANNELS; c++) {
        uint32_t word = 0;
        memcpy((uint8_t *)&word + 4 - card->n_bits / 8, data + c * card->n_bytes, card->n_bits / 8);
        /* Each output has a gain and a corner of its own. */
        double step = M_PI * card->coupling_hz * (1 + 0.05 * c) / card->io.rate;
        double passed = ((int32_t)word / 2147483648.0 - card->charge[c]) / (1 + step);
        card->charge[c] += 2 * step * passed;
        frame[c] = passed * (1 - 0.002 * c);
    }
}

static void record(struct card *card, long index, uint8_t *data, float *frame)
{
    /* A contact between the last output and the last input but one. */
    if (card->contact_at)
        frame[CHANNELS - 2] = frame[CHANNELS - 1] * (index >= card->contact_at && index < card->contact_until);
    for (int c = 0; c < CHANNELS; c++) {
        double noise = 2e-5 * (drand48() - 0.5);
        int32_t word = fmax(-2147483648.0, fmin(2147483647.0, (frame[c] + noise) * 2147483648.0));
        memcpy(data + c * card->n_bytes, (uint8_t *)&word + 4 - card->n_bits / 8, card->n_bits / 8);
    }
}

static snd_pcm_sframes_t transfer(snd_pcm_ioplug_t *io, const snd_pcm_channel_area_t *areas, snd_pcm_uframes_t offset,
                                  snd_pcm_uframes_t n_frames)
{
    struct card *card = io->private_data;
    uint8_t *data = (uint8_t *)areas->addr + offset * areas->step / 8;
    float (*frames)[CHANNELS] = calloc(n_frames, sizeof *frames);
    long first = card->offset + card->moved - (card == player ? 0 : (long)card->latency), n_early = fmax(0, -first);
    ssize_t result = 0;
    if (card != player && n_early < (long)n_frames)
        result = pread(card->cable, frames[n_early], (n_frames - n_early) * sizeof *frames,
                       (first + n_early) * sizeof *frames);
    for (unsigned long k = 0; k < n_frames; k++, data += CHANNELS * card->n_bytes)
        card == player ? play(card, data, frames[k]) : record(card, first + k, data, frames[k]);
    if (card == player)
        result = pwrite(card->cable, frames, n_frames * sizeof *frames, first * sizeof *frames);
    free(frames);
    card->moved += n_frames, card->n_idle = 0;
    return result < 0 ? -EIO : (long)n_frames;
}

static int close_card(snd_pcm_ioplug_t *io)
{
    struct card *card = io->private_data;
    if (card == player)
        player = NULL;
    close(card->cable), close(io->poll_fd), free(card);
    return 0;
}

static const snd_pcm_ioplug_callback_t CALLBACKS = {
    .start = nothing, .stop = nothing, .prepare = prepare, .pointer = pointer, .transfer = transfer, .close = close_card};

static double number(snd_config_t *settings, const char *key)
{
    snd_config_t *node;
    double value = 0;
    if (!snd_config_search(settings, key, &node))
        snd_config_get_ireal(node, &value);
    return value;
}

SND_PCM_PLUGIN_DEFINE_FUNC(sound_card)
{
    struct card *card = calloc(1, sizeof *card);
    int plays = stream == SND_PCM_STREAM_PLAYBACK;
    unsigned access = number(conf, "planar") ? SND_PCM_ACCESS_RW_NONINTERLEAVED : SND_PCM_ACCESS_RW_INTERLEAVED;
    unsigned format, rate_hz = number(conf, "rate_hz");
    snd_config_t *node;
    const char *path, *format_name;
    (void)root;
    snd_config_search(conf, "cable", &node);
    snd_config_get_string(node, &path);
    card->cable = open(path, O_RDWR | O_CREAT | (plays ? O_TRUNC : 0), 0644);
#define TAKE(key) card->key = number(conf, #key)
    TAKE(coupling_hz), TAKE(latency), TAKE(xrun_s), TAKE(speed), TAKE(contact_at), TAKE(contact_until);
    TAKE(unplugged_at_s);
    snd_config_search(conf, "format", &node);
    snd_config_get_string(node, &format_name);
    format = snd_pcm_format_value(format_name);
    card->n_bytes = snd_pcm_format_physical_width(format) / 8, card->n_bits = snd_pcm_format_width(format);
    card->xrun_at = number(conf, plays ? "underrun_at_s" : "overrun_at_s");
    card->io = (snd_pcm_ioplug_t){
        .version = SND_PCM_IOPLUG_VERSION, .name = "sound card", .flags = SND_PCM_IOPLUG_FLAG_BOUNDARY_WA,
        .poll_fd = eventfd(1, EFD_CLOEXEC), .poll_events = plays ? POLLOUT : POLLIN, .callback = &CALLBACKS,
        .private_data = card};
    int error = snd_pcm_ioplug_create(&card->io, name, stream, mode);
    if (error)
        return error;
    snd_pcm_ioplug_set_param_list(&card->io, SND_PCM_IOPLUG_HW_ACCESS, 1, &access);
    snd_pcm_ioplug_set_param_list(&card->io, SND_PCM_IOPLUG_HW_FORMAT, 1, &format);
    snd_pcm_ioplug_set_param_minmax(&card->io, SND_PCM_IOPLUG_HW_CHANNELS, CHANNELS, CHANNELS);
    snd_pcm_ioplug_set_param_minmax(&card->io, SND_PCM_IOPLUG_HW_RATE, rate_hz, rate_hz);
    snd_pcm_ioplug_set_param_minmax(&card->io, SND_PCM_IOPLUG_HW_PERIOD_BYTES, 1024, 1 << 16);
    snd_pcm_ioplug_set_param_minmax(&card->io, SND_PCM_IOPLUG_HW_PERIODS, 2, 1024);
    if (plays)
        player = card;
    *pcmp = card->io.pcm;
    return 0;
}
SND_PCM_PLUGIN_SYMBOL(sound_card);
