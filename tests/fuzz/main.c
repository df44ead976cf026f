/* libFuzzer's entry. FUZZ_TARGET names the target; without it, the names are listed. FUZZ_SEEDS
 * names a folder that gets the target's sound inputs. */
#include "tests/fuzz/fuzz.h"

#include <limits.h>

static const fuzz_target_t *chosen;

static void write_seeds(const char *folder)
{
    char path[PATH_MAX], bytes[SEED_MAX];
    buffer_t seed = BUFFER_OVER(bytes);

    for (size_t i = 0; fuzz_seed(chosen, i, &seed); i++, seed.len = 0) {
        snprintf(path, sizeof(path), "%s/seed-%zu", folder, i);

        FILE *file = fopen(path, "wb");
        REQUIRE(file && fwrite(bytes, 1, seed.len, file) == seed.len && fclose(file) == 0);
    }
}

int LLVMFuzzerInitialize(int *argc, char ***argv)
{
    const char *name = getenv("FUZZ_TARGET"), *seeds = getenv("FUZZ_SEEDS");

    (void)argc, (void)argv;
    for (size_t i = 0; (chosen = fuzz_target(i)); i++) {
        if (!name) {
            puts(chosen->name);
        } else if (strcmp(name, chosen->name) == 0) {
            break;
        }
    }
    if (!chosen) {
        exit(name ? fprintf(stderr, "no fuzz target is named \"%s\"\n", name), 2 : 0);
    }
    if (seeds) {
        write_seeds(seeds);
    }
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    chosen->run((text_t){(const char *)data, size});
    return 0;
}
