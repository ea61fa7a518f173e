(** * Intervals with rational ends, for bounds that are met with equality, where rounding must not intrude *)
Require Export Graph.

(** [None] holds every real. *)
Definition span := option (Exact.t * Exact.t).
Definition spans (s : span) (x : R) : Prop := match s with Some (l, u) => real l <= x <= real u | None => True end.

Definition rounded (s : span) : Range.t :=
  match s with Some (l, u) => Range.join (Range.of_exact l) (Range.of_exact u) | None => Range.whole end.

Definition finely (l u : Exact.t) : Fine.t := Fine.join (Fine.of_exact l) (Fine.of_exact u).

(** Exact while the numbers are short. *)
Definition between (l u : Exact.t) : span :=
  if Exact.long l ||| Exact.long u then Fine.ends (finely l u) else Some (l, u).

Definition on_ends (f : Exact.t -> Exact.t -> Exact.t -> Exact.t -> span) (s t : span) : span :=
  match s, t with Some (a, b), Some (c, d) => f a b c d | _, _ => None end.

Definition point (c : Exact.t) : span := Some (c, c).
Definition span_add := on_ends (fun a b c d => between (Exact.add a c) (Exact.add b d)).
Definition span_max := on_ends (fun a b c d => Some (Exact.max a c, Exact.max b d)).
Definition span_join := on_ends (fun a b c d => Some (Exact.min a c, Exact.max b d)).
Definition span_mul := on_ends (fun a b c d =>
  let corners pick := pick (pick (Exact.mul a c) (Exact.mul a d)) (pick (Exact.mul b c) (Exact.mul b d)) in
  between (corners Exact.min) (corners Exact.max)).
Definition span_neg := span_mul (point (Exact.of_Z (-1))).

(** p where the test is >= 0, and q where it is < 0. *)
Definition span_select (test p q : span) : span :=
  match test with
  | Some (l, u) => if Exact.leb Exact.zero l then p else if Exact.leb Exact.zero u then span_join p q else q
  | None => span_join p q
  end.

Definition rising (s : span) (n : nat) : span :=
  match s with Some (l, u) => between (Exact.pow (Exact.max l Exact.zero) n) (Exact.pow u n) | None => None end.
Definition span_pow (s : span) (n : nat) : span :=
  span_select s (rising s n) (span_mul (point (Exact.pow (Exact.of_Z (-1)) n)) (rising (span_neg s) n)).

Definition fine_image (op : operation) : Fine.t -> Fine.t :=
  match op with
  | Inv => Fine.inv | Abs => Fine.abs | Sqrt => Fine.sqrt | Exp => Fine.exp | Log => Fine.ln | Sin => Fine.sin
  | Cos => Fine.cos | Tan => Fine.tan | Atan => Fine.atan | Tanh => Fine.tanh
  end.

(** A constant is worth 128 bits, since a certificate may bound it more finely than a double. An exponential of a large
    one would be too long. *)
Definition span_image (op : operation) (s : span) : span :=
  match s with
  | Some (l, u) =>
    if Exact.leb (Exact.mul (Exact.sub u l) (Exact.of_Z (2 ^ 60))) Exact.one &&&
      Exact.leb (Exact.abs u) (Exact.of_Z match op with Exp | Tanh => 10000 | _ => 2 ^ 60 end)
    then Fine.ends (fine_image op (finely l u)) else Range.ends (image op (rounded s))
  | None => Range.ends (image op Range.whole)
  end.

Definition span_call (op : operation) (s : span) : span :=
  match op, s with
  | Abs, _ => span_max (span_max s (span_neg s)) (point Exact.zero)
  | Inv, Some (l, u) => if Exact.leb (Exact.mul l u) Exact.zero then None else Some (Exact.inv u, Exact.inv l)
  | _, _ => span_image op s
  end.

Fixpoint polynomial_span (known : positive -> span) (p : polynomial) : span :=
  match p with
  | Const c => point c
  | Horner i a b => span_add (polynomial_span known a) (span_mul (known i) (polynomial_span known b))
  end.

Definition node_span (known : positive -> span) (n : node) : span :=
  match n with
  | Sum p => polynomial_span known p
  | Pi => Fine.ends Fine.pi
  | Product i j => span_mul (known i) (known j)
  | Power i n => span_pow (known i) (Pos.to_nat n)
  | Call op i => span_call op (known i)
  | Maximum i j => span_max (known i) (known j)
  | Select test i j => span_select (known test) (known i) (known j)
  end.

Lemma in_rounded s x : spans s x -> x ∈ rounded s.
Proof. destruct s as [(l, u)|]; simpl; [apply Range.convex; apply Range.in_join|]; auto with range. Qed.

Lemma spans_ends i x : x ∈ i -> spans (Range.ends i) x.
Proof. destruct (Range.ends i) as [(l, u)|] eqn:ends; [now apply Range.ends_sound | easy]. Qed.

Lemma in_finely l u x : real l <= x <= real u -> Fine.holds (finely l u) x.
Proof. apply Fine.convex; apply Fine.in_join; [left | right]; apply Fine.in_of_exact. Qed.

Lemma spans_fine i x : Fine.holds i x -> spans (Fine.ends i) x.
Proof. destruct (Fine.ends i) as [(l, u)|] eqn:ends; [now apply Fine.ends_sound | easy]. Qed.

Lemma spans_between l u x : real l <= x <= real u -> spans (between l u) x.
Proof.
  intros H. pose proof (spans_fine _ _ (in_finely _ _ _ H)). unfold between.
  destruct (Exact.long l), (Exact.long u); assumption.
Qed.

Lemma spans_image op s x : spans s x -> spans (span_image op s) (applied op x).
Proof.
  intros H. pose proof (spans_ends _ _ (in_image op _ _ (in_rounded _ _ H))) as coarse.
  destruct s as [(l, u)|]; [apply in_finely in H; unfold span_image | exact coarse].
  destruct (Exact.leb _ Exact.one); [destruct (Exact.leb _ _)|]; try exact coarse. apply spans_fine.
  destruct op; [apply Fine.in_inv | apply Fine.in_abs | apply Fine.in_sqrt | apply Fine.in_exp | apply Fine.in_ln
    | apply Fine.in_sin | apply Fine.in_cos | apply Fine.in_tan | apply Fine.in_atan | apply Fine.in_tanh]; exact H.
Qed.

Lemma spans_point c : spans (point c) (real c).
Proof. simpl. lra. Qed.

Lemma spans_add s t x y : spans s x -> spans t y -> spans (span_add s t) (x + y).
Proof. destruct s as [[]|], t as [[]|]; try easy. intros A B. apply spans_between. simpl in *. evaluate.
  lra. Qed.

Lemma spans_max s t x y : spans s x -> spans t y -> spans (span_max s t) (Rmax x y).
Proof.
  destruct s as [[]|], t as [[]|]; try easy. simpl. evaluate. unfold Rmax.
  repeat destruct (Rle_dec _ _); lra.
Qed.

Lemma spans_join s t x : spans s x \/ spans t x -> spans (span_join s t) x.
Proof.
  destruct s as [[]|], t as [[]|]; try easy. simpl. evaluate. unfold Rmin, Rmax.
  repeat destruct (Rle_dec _ _); lra.
Qed.

Lemma spans_mul s t x y : spans s x -> spans t y -> spans (span_mul s t) (x * y).
Proof.
  assert (side : forall k l u v, l <= v <= u -> Rmin (k * l) (k * u) <= k * v <= Rmax (k * l) (k * u))
    by (intros k l u v H; unfold Rmin, Rmax; destruct (Rle_dec _ _), (Rle_dec 0 k); nra).
  destruct s as [(a, b)|], t as [(c, d)|]; try easy. intros A B. apply spans_between. evaluate.
  pose proof (side (real a) _ _ _ B) as P. pose proof (side (real b) _ _ _ B) as Q. pose proof (side y _ _ _ A) as M.
  revert P Q M. generalize (Rmin (real a * real c) (real a * real d)), (Rmin (real b * real c) (real b * real d)),
    (Rmax (real a * real c) (real a * real d)), (Rmax (real b * real c) (real b * real d)).
  intros ? ? ? ?. unfold Rmin, Rmax. repeat destruct (Rle_dec _ _); lra.
Qed.

Lemma spans_neg s x : spans s x -> spans (span_neg s) (- x).
Proof.
  intros H. replace (- x) with (real (Exact.of_Z (-1)) * x) by (evaluate; ring).
  apply spans_mul; auto using spans_point.
Qed.

Lemma spans_select test p q s x : spans test s -> (0 <= s -> spans p x) -> (s < 0 -> spans q x) ->
  spans (span_select test p q) x.
Proof.
  intros T P Q. assert (spans (span_join p q) x) by (apply spans_join; destruct (Rle_or_lt 0 s); auto).
  destruct test as [(l, u)|]; [simpl in * | easy]. pose proof Exact.real_zero.
  destruct (Exact.leb_spec Exact.zero l); [apply P; lra|].
  destruct (Exact.leb_spec Exact.zero u); [easy | apply Q; lra].
Qed.

Lemma spans_pow s x n : spans s x -> spans (span_pow s n) (x ^ n).
Proof.
  assert (up : forall s x, spans s x -> 0 <= x -> spans (rising s n) (x ^ n)).
  { intros [(l, u)|] y H sign; [simpl in H | easy]. apply spans_between. evaluate.
    split; apply pow_incr; [split; [apply Rmax_r | apply Rmax_lub]|]; lra. }
  intros H. apply (spans_select _ _ _ _ _ H); [auto | intros sign].
  replace (x ^ n) with (real (Exact.pow (Exact.of_Z (-1)) n) * (- x) ^ n).
  - apply spans_mul, up; auto using spans_point, spans_neg. lra.
  - evaluate. rewrite <- Rpow_mult_distr. f_equal. ring.
Qed.

Lemma spans_call op s x : spans s x -> spans (span_call op s) (applied op x).
Proof.
  intros H. pose proof (spans_image op _ _ H) as general.
  destruct op; try exact general; cbn [span_call applied].
  - destruct s as [(l, u)|]; [clear general | exact general].
    destruct (Exact.leb_spec (Exact.mul l u) Exact.zero) as [|apart]; [easy|]. simpl in *. evaluate in *.
    destruct (Rlt_dec 0 (real l)); [split; apply Rinv_le_contravar; lra|].
    assert (real u < 0) by nra. split; apply Ropp_le_cancel; rewrite <- !Rinv_opp; apply Rinv_le_contravar; lra.
  - rewrite <- (Rmax_left _ _ (Rabs_pos x)), Exact.abs_max, <- Exact.real_zero.
    auto using spans_max, spans_neg, spans_point.
Qed.

Lemma spans_polynomial known z p : (forall i, spans (known i) (z i)) -> spans (polynomial_span known p) (value z p).
Proof. intros H. induction p; cbn [polynomial_span value]; auto using spans_point, spans_add, spans_mul. Qed.

Lemma spans_pi : spans (Fine.ends Fine.pi) PI.
Proof. apply spans_fine, Fine.in_pi. Qed.

Lemma spans_node known z n : (forall i, spans (known i) (z i)) -> spans (node_span known n) (node_value z n).
Proof.
  intros H. destruct n as [| | | | | |test i j]; cbn [node_span node_value]; [|exact spans_pi| ..];
    auto using spans_polynomial, spans_mul, spans_pow, spans_call, spans_max.
  apply (spans_select _ _ _ _ _ (H test)); destruct (Rle_dec 0 (z test)); auto; lra.
Qed.
