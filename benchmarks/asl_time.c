/* Times the AMPL Solver Library on one file. Prints: seconds to read, least seconds for a value
   and gradient, the value. */
#include "asl.h"
#include <time.h>

static double now(void) { return (double)clock() / CLOCKS_PER_SEC; }

int main(int argc, char **argv) {
  if (argc != 2) return 2;
  double started = now();
  ASL *asl = ASL_alloc(ASL_read_fg);
  FILE *nl = jac0dim(argv[1], (fint)strlen(argv[1]));
  X0 = calloc(n_var, sizeof(real));
  fg_read(nl, 0);
  double reading = now() - started, least = 1e9;
  real *gradient = calloc(n_var, sizeof(real)), value = 0;
  fint error = 0;
  for (int repeat = 0; repeat < 20; repeat++) {
    X0[0] += 1e-14; /* or the library would answer from its cache */
    started = now();
    value = objval(0, X0, &error);
    objgrd(0, X0, gradient, &error);
    if (now() - started < least) least = now() - started;
  }
  printf("%g %g %.17g\n", reading, least, value);
  return 0;
}
