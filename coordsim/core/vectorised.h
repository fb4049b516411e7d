/* The return type of a loop that is also built for wider vectors. The loader picks the widest form
   that the processor has, and all forms give the same bits. Only GCC with glibc does this. */
#if defined(__x86_64__) && defined(__GLIBC__) && __GNUC__ >= 12 && !defined(__SANITIZE_ADDRESS__)
#define VECTORISED __attribute__((target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default"), flatten)) void
#else
#define VECTORISED void
#endif
