/* lwIP's port to a Unix process. */
#include <stdio.h>
#include <stdlib.h>

#define LWIP_RAND() ((u32_t)random())
