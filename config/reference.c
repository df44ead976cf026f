#include "config/reference.h"

#include "config/value.h"

/* In Markdown a star would begin emphasis. */
static void print_prose(FILE *out, const char *prose)
{
    for (; *prose; prose++) {
        fputs(*prose == '*' ? "\\" : "", out);
        fputc(*prose, out);
    }
}

static void print_row(FILE *out, const setting_t *setting)
{
    fprintf(out, "| `%s` | %s", setting->name, value_kind(setting));
    if (setting->low && setting->high) {
        fprintf(out, ", %s to %s", setting->low, setting->high);
    } else if (setting->low || setting->high) {
        fprintf(out, setting->low ? ", at least %s" : ", at most %s",
                setting->low ? setting->low : setting->high);
    }
    fprintf(out, setting->fallback ? " | `%s` | " : " | %s | ",
            setting->fallback ? setting->fallback : setting->derived);
    print_prose(out, setting->help);
    fputs(" |\n", out);
}

void reference_print(FILE *out)
{
    static const char *const headings[] = {
        [SCOPE_FILE] = "At the top of the file",
        [SCOPE_INHERITED] = "At the top or in a rule",
        [SCOPE_RULE] = "In a rule",
        [SCOPE_NODE] = "In a node of the topology",
    };

    for (scope_t scope = 0; scope < COUNT_OF(headings); scope++) {
        fprintf(out, "%s### %s\n\n| Key | Takes | Default | Meaning |\n|---|---|---|---|\n",
                scope ? "\n" : "", headings[scope]);
        for (size_t i = 0; i < setting_count; i++) {
            if (settings[i].scope == scope) {
                print_row(out, &settings[i]);
            }
        }
    }
}
