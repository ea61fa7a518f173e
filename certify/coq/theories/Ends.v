(** * Exact intervals that may be unbounded: [bounds_of] in certify/checker/enclosing/plans.py

    They show that a clip or a square meets a limit with equality, even if its argument has no bounds. *)
Require Export Spans.

(** An upper bound, if there is one. *)
Definition cap := option Exact.t.
Definition capped (u : cap) (x : R) : Prop := match u with Some u => x <= real u | None => True end.

Definition on_caps (f : Exact.t -> Exact.t -> Exact.t) (u v : cap) : cap :=
  match u, v with Some u, Some v => Some (f u v) | _, _ => None end.
Definition lower_cap (u v : cap) : cap := match u, v with None, w | w, None => w | _, _ => on_caps Exact.min u v end.

(** The caps of -x and of x. *)
Definition ends := (cap * cap)%type.
Definition within_ends (e : ends) (x : R) : Prop := capped (fst e) (- x) /\ capped (snd e) x.

Definition unbounded : ends := (None, None).
Definition ends_of (s : span) : ends :=
  match s with Some (l, u) => (Some (Exact.neg l), Some u) | None => unbounded end.
Definition span_of (e : ends) : span := match e with (Some l, Some u) => Some (Exact.neg l, u) | _ => None end.

Definition on_both (f : cap -> cap -> cap) (a b : ends) : ends := (f (fst a) (fst b), f (snd a) (snd b)).

Definition ends_scale (c : Exact.t) (e : ends) : ends :=
  let times c := on_caps Exact.mul (Some c) in
  if Exact.leb Exact.zero c then (times c (fst e), times c (snd e))
  else (times (Exact.neg c) (snd e), times (Exact.neg c) (fst e)).

Fixpoint polynomial_ends (known : positive -> ends) (p : polynomial) : ends :=
  match p with
  | Const c => ends_of (point c)
  | Horner i a b =>
    on_both (on_caps Exact.add) (polynomial_ends known a)
      match b with
      | Const c => ends_scale c (known i)
      | _ => ends_of (span_mul (span_of (known i)) (span_of (polynomial_ends known b)))
      end
  end.

Definition least_size (e : ends) : Exact.t :=
  match lower_cap (fst e) (snd e) with Some u => Exact.max (Exact.neg u) Exact.zero | None => Exact.zero end.

(** Not negative, and not below some number of the span. *)
Definition upward_of (s : span) : ends := (lower_cap (Some Exact.zero) (fst (ends_of s)), None).

(** What holds of a node even where some of its arguments are unbounded. *)
Definition far_ends (known : positive -> ends) (n : node) : ends :=
  match n with
  | Maximum i j => (lower_cap (fst (known i)) (fst (known j)), on_caps Exact.max (snd (known i)) (snd (known j)))
  | Select _ i j => on_both (on_caps Exact.max) (known i) (known j)
  | Power i 2 => let m := point (least_size (known i)) in upward_of (span_mul m m)
  | Call Abs i => upward_of (point (least_size (known i)))
  | Call ((Sqrt | Exp) as op) i =>
    upward_of match fst (known i) with Some l => span_call op (point (Exact.neg l)) | None => None end
  | Call (Sin | Cos | Tanh) _ => (Some Exact.one, Some Exact.one)
  | _ => unbounded
  end.

Definition node_ends (known : positive -> ends) (n : node) : ends :=
  match n with
  | Sum p => polynomial_ends known p
  | _ => on_both lower_cap (ends_of (node_span (fun i => span_of (known i)) n)) (far_ends known n)
  end.

Lemma capped_below u x y : capped u y -> x <= y -> capped u x.
Proof. destruct u; simpl; [lra | trivial]. Qed.

Lemma capped_lower u v x : capped u x -> capped v x -> capped (lower_cap u v) x.
Proof. destruct u, v; simpl; trivial. rewrite Exact.real_min. apply Rmin_glb. Qed.

Lemma capped_add u v x y : capped u x -> capped v y -> capped (on_caps Exact.add u v) (x + y).
Proof. destruct u, v; simpl; trivial. rewrite Exact.real_add. apply Rplus_le_compat. Qed.

Lemma capped_max u v x : capped u x \/ capped v x -> capped (on_caps Exact.max u v) x.
Proof. destruct u, v; simpl; trivial. rewrite Exact.real_max. apply Rmax_Rle. Qed.

Lemma within_unbounded x : within_ends unbounded x.
Proof. split; exact Logic.I. Qed.

Lemma within_ends_of s x : spans s x <-> within_ends (ends_of s) x.
Proof. destruct s as [(l, u)|]; unfold within_ends; simpl; [rewrite Exact.real_neg; lra | tauto]. Qed.

Lemma spans_span_of e x : within_ends e x -> spans (span_of e) x.
Proof. destruct e as ([l|], [u|]); unfold within_ends; simpl; trivial. rewrite Exact.real_neg. lra. Qed.

Lemma within_scale c e x : within_ends e x -> within_ends (ends_scale c e) (x * real c).
Proof.
  unfold ends_scale, within_ends. pose proof Exact.real_zero. intros (L & U).
  destruct (Exact.leb_spec Exact.zero c), e as ([l|], [u|]); split; simpl in *; trivial; evaluate; nra.
Qed.

Lemma within_polynomial known z p : (forall i, within_ends (known i) (z i)) ->
  within_ends (polynomial_ends known p) (value z p).
Proof.
  intros H. induction p as [c|i a (L & U) b B]; cbn [polynomial_ends value]; [apply within_ends_of, spans_point|].
  set (e := match b with Const _ => _ | _ => _ end). assert (within_ends e (z i * value z b)) as (L' & U').
  { destruct b; [apply within_scale, H | apply within_ends_of, spans_mul; now apply spans_span_of]. }
  split; [rewrite Ropp_plus_distr|]; now apply capped_add.
Qed.

Lemma least_size_sound e x : within_ends e x -> 0 <= real (least_size e) <= Rabs x.
Proof.
  intros (L & U). unfold least_size. pose proof (Rabs_pos x).
  assert (C : capped (lower_cap (fst e) (snd e)) (- Rabs x)).
  { apply capped_lower; [apply (capped_below _ _ _ L) | apply (capped_below _ _ _ U)];
      unfold Rabs; destruct (Rcase_abs x); lra. }
  destruct (lower_cap _ _); simpl in C; evaluate; [split; [apply Rmax_r | apply Rmax_lub]|]; lra.
Qed.

Lemma within_upward s x y : spans s x -> x <= y -> 0 <= y -> within_ends (upward_of s) y.
Proof.
  intros (L & _)%within_ends_of more sign. split; [|exact Logic.I].
  apply capped_lower; [simpl; rewrite Exact.real_zero | apply (capped_below _ _ _ L)]; lra.
Qed.

Lemma within_rising op l x : (forall a b, a <= b -> applied op a <= applied op b) -> 0 <= applied op x ->
  capped l (- x) ->
  within_ends (upward_of match l with Some l => span_call op (point (Exact.neg l)) | None => None end) (applied op x).
Proof.
  intros rises sign L. destruct l as [l|]; [|exact (within_upward None _ _ Logic.I (Rle_refl _) sign)].
  apply (within_upward _ _ _ (spans_call op _ _ (spans_point _))); [apply rises | exact sign].
  simpl in L. rewrite Exact.real_neg. lra.
Qed.

Lemma tanh_bound x : -1 <= tanh x <= 1.
Proof.
  pose proof (exp_pos x). pose proof (exp_pos (- x)).
  assert (tanh x * (exp x + exp (- x)) = exp x - exp (- x)) by (unfold tanh, sinh, cosh; field; lra). nra.
Qed.

Lemma within_far known z n : (forall i, within_ends (known i) (z i)) -> within_ends (far_ends known n) (node_value z n).
Proof.
  assert (unit : forall x, -1 <= x <= 1 -> within_ends (Some Exact.one, Some Exact.one) x)
    by (intros x ?; split; simpl; rewrite Exact.real_one; lra).
  intros H. destruct n as [| | |i [|[| |]|]|op i|i j|test i j]; cbn [far_ends node_value]; try apply within_unbounded.
  - destruct (least_size_sound _ _ (H i)). change (z i ^ Pos.to_nat 2) with (z i ^ 2). rewrite <- pow2_abs.
    apply (within_upward _ _ _ (spans_mul _ _ _ _ (spans_point _) (spans_point _))); nra.
  - destruct op; try apply within_unbounded; try apply unit;
      [|apply (within_rising Sqrt) | apply (within_rising Exp) | apply SIN_bound | apply COS_bound | apply tanh_bound];
      try apply H.
    + apply (within_upward _ _ _ (spans_point _)); [apply least_size_sound, H | apply Rabs_pos].
    + exact sqrt_le_1_alt.
    + apply sqrt_pos.
    + intros a b [less | ->]; [left; now apply exp_increasing | apply Rle_refl].
    + left. apply exp_pos.
  - destruct (H i) as (L & U), (H j) as (L' & U'). split; [apply capped_lower | apply capped_max, Rmax_case; auto].
    + apply (capped_below _ _ _ L), Ropp_le_contravar, Rmax_l.
    + apply (capped_below _ _ _ L'), Ropp_le_contravar, Rmax_r.
  - destruct (H i), (H j), (Rle_dec _ _); split; apply capped_max; auto.
Qed.

Theorem within_node known z n : (forall i, within_ends (known i) (z i)) ->
  within_ends (node_ends known n) (node_value z n).
Proof.
  intros H. destruct (within_far _ _ n H).
  destruct (proj1 (within_ends_of _ _) (spans_node _ z n (fun i => spans_span_of _ _ (H i)))).
  destruct n; [now apply within_polynomial | split; now apply capped_lower ..].
Qed.
