#ifdef __cplusplus
extern "C" {
#endif

/* y is the measured state, and then the set points. These functions write only the set points in it.
   If any of y is not finite, they return 0 and write nothing. */

/* Returns 1 if it finds set points that prove y safe. It tries those in y first. */
int start(double y[]);

/* `wanted` are inputs. Returns 1 if u is exactly those. Otherwise u is the input nearest to them, on the way to the
   law's, that it can prove safe; and failing that, the law's. */
int filter(double y[], const double wanted[], double u[]);

/* `wanted` are set points. It moves those in y towards them as far as it can prove safe, and u is the law's input.
   Returns 1 if y now has exactly the wanted ones. */
int govern(double y[], const double wanted[], double u[]);

#ifdef __cplusplus
}
#endif
