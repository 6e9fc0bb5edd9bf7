/* Reading a site file. Kernels check no index, so all that they would trust is checked here. */
#include "internal.h"

struct header {
    char magic[8];
    uint32_t version, checksum; /* The checksum is the CRC-32 of all that follows it. */
    uint64_t size;
};

static uint32_t crc32_of(const unsigned char *bytes, size_t size) {
    uint32_t table[256], crc = UINT32_MAX;
    for (uint32_t n = 0; n < 256; n++) {
        table[n] = n;
        for (int bit = 0; bit < 8; bit++) table[n] = table[n] >> 1 ^ (table[n] & 1 ? 0xEDB88320u : 0);
    }
    for (size_t n = 0; n < size; n++) crc = table[(crc ^ bytes[n]) & 0xFF] ^ crc >> 8;
    return ~crc;
}

static double number_at(struct span span, int64_t n) {
    double value;
    memcpy(&value, (const unsigned char *)(uintptr_t)span.address + n * sizeof value, sizeof value);
    return value;
}

static bool next_section(const unsigned char **at, const unsigned char *end, size_t width,
                         struct span *span) {
    uint32_t head[2];
    if ((size_t)(end - *at) < sizeof head) return false;
    memcpy(head, *at, sizeof head);
    *at += sizeof head;
    size_t bytes = (head[0] * width + 7) / 8 * 8;
    if (head[1] != width || bytes > (size_t)(end - *at)) return false;
    *span = (struct span){(uintptr_t)*at, head[0]};
    *at += bytes;
    return true;
}

static bool is_within(double value, struct range range) {
    return value >= range.lowest && value <= range.highest && (!range.is_whole || value == floor(value));
}

static bool are_finite(struct span span, int64_t count) {
    for (int64_t n = 0; n < count; n++)
        if (!isfinite(number_at(span, n))) return false;
    return true;
}

/* The number of pieces, or 0 for a bad axis. A look-up starts at a bin's piece and walks on until the NaN. */
static int64_t pieces_of(struct span origins, struct span bins) {
    int64_t pieces = origins.count - 1;
    if (pieces < 3 || pieces > 1 << 24 || bins.count < 1) return 0;
    if (!are_finite(origins, pieces) || !isnan(number_at(origins, pieces))) return 0;
    if (number_at(origins, 0) != number_at(origins, 1)) return 0;
    for (int64_t n = 2; n < pieces; n++)
        if (number_at(origins, n) <= number_at(origins, n - 1)) return 0;
    for (int64_t n = 0; n < bins.count; n++) {
        uint32_t piece;
        memcpy(&piece, (const unsigned char *)(uintptr_t)bins.address + n * sizeof piece, sizeof piece);
        if (piece >= pieces) return 0;
    }
    return pieces;
}

static bool is_table(struct span coefficients, int64_t count) {
    return count > 0 && coefficients.count == count && are_finite(coefficients, count);
}

static bool has_sound_tables(const struct site *s) {
#define PIECES(axis) pieces_of(s->axis##_origins, s->axis##_bins)
    return is_table(s->surface, PIECES(surface_x) * PIECES(surface_y) * (ORDER + 1) * ORDER) &&
           is_table(s->voltage, PIECES(voltage_x) * PIECES(voltage_y) * (ORDER + 1) * ORDER) &&
           is_table(s->loss, PIECES(loss_x) * ORDER);
}

static bool has_sound_links(const struct site *s) {
    if (s->charges.count != s->peaks_so_far_kw.count * CHARGE_COLUMNS) return false;
    for (int64_t n = 0; n < s->charges.count; n++)
        if (!is_within(number_at(s->charges, n), CHARGE_RANGES[n % CHARGE_COLUMNS])) return false;
    bool has_links = s->block_h > 0 || isfinite(s->ramp_kw_per_min) || isfinite(s->max_cycles_per_day) ||
                     s->shortfall_price > 0;
    for (int64_t n = 0; n < s->peaks_so_far_kw.count; n++) {
        if (!is_within(number_at(s->peaks_so_far_kw, n), PEAK_RANGE)) return false;
        has_links |= number_at(s->charges, n * CHARGE_COLUMNS + PRICE_PER_KW) > 0;
    }
    return has_links == (s->has_links != 0);
}

static bool has_ordered_limits(const struct site *s) {
    return s->min_soc <= s->min_resting_soc && s->min_resting_soc <= s->max_resting_soc &&
           s->max_resting_soc <= s->max_soc && s->min_voltage < s->max_voltage && s->min_kw <= s->rated_kw &&
           (s->can_sleep || s->min_kw == 0) && !(s->holds_power && s->is_bucket);
}

int ivq_read_site(const unsigned char *bytes, size_t size, struct site *site) {
    struct header header;
    if (memcmp(bytes, SITE_MAGIC, size < sizeof header.magic ? size : sizeof header.magic))
        return IVQ_ERROR_SITE_DAMAGED;
    if (size < sizeof header) return IVQ_ERROR_SITE_TRUNCATED;
    memcpy(&header, bytes, sizeof header);
    if (header.version > SITE_VERSION) return IVQ_ERROR_SITE_VERSION;
    if (header.size > size) return IVQ_ERROR_SITE_TRUNCATED;
    size_t sealed = offsetof(struct header, size);
    if (header.version < 1 || header.size < size ||
        header.checksum != crc32_of(bytes + sealed, size - sealed))
        return IVQ_ERROR_SITE_DAMAGED;

    const unsigned char *at = bytes + sizeof header, *end = bytes + size;
    struct span span;
    if (!next_section(&at, end, sizeof(double), &span)) return IVQ_ERROR_SITE_DAMAGED;
    if (span.count > NUMBERS) return IVQ_ERROR_SITE_VERSION;
    /* The struct has the numbers and then the arrays, both in the file's order. Either list may end early. A
     * number that must not be left out has NaN for its default. */
    for (int n = 0; n < NUMBERS; n++) {
        double value = n < span.count ? number_at(span, n) : NUMBER_DEFAULTS[n];
        if (!is_within(value, NUMBER_RANGES[n])) return IVQ_ERROR_SITE_DAMAGED;
        memcpy((unsigned char *)site + n * sizeof value, &value, sizeof value);
    }
    for (int n = 0; n < ARRAYS; n++) {
        span = (struct span){(uintptr_t)at, 0};
        if (at < end && !next_section(&at, end, ARRAY_WIDTHS[n], &span)) return IVQ_ERROR_SITE_DAMAGED;
        memcpy((unsigned char *)site + NUMBERS * sizeof(double) + n * sizeof span, &span, sizeof span);
    }
    /* A later version's further section has at least its own 8 bytes of header. */
    if (at < end) return end - at < 8 ? IVQ_ERROR_SITE_DAMAGED : IVQ_ERROR_SITE_VERSION;
    bool is_sound = has_sound_tables(site) && has_sound_links(site) && has_ordered_limits(site);
    return is_sound ? IVQ_OK : IVQ_ERROR_SITE_DAMAGED;
}
