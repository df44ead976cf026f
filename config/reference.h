/* The table of settings for people to read. */
#pragma once

#include <stdio.h>

/* As Markdown tables, one for each scope. docs/yaml.md holds the same text. */
void reference_print(FILE *out);
