(** The lifted rule, and the obligations together: certify/checker/invariant.py, and section 6 of the specification. *)
Require Export Multipliers Cover.

(** T(f(x, w)) = A·T(x) + c + E·w + d, with d in [Delta]. *)
Record model := { A : nat -> vector; c : vector; E : nat -> vector; Delta : box }.

Definition residual (size noises : nat) (M : model) (z w next : vector) : vector :=
  fun i => next i - dot size (A M i) z - c M i - dot noises (E M i) w.

(** What [check_successors] tests of a row under the lifted rule. *)
Definition lifted_proof (P : polytope) (M : model) (noises : nat) (W : box) (j : nat) (lambda : vector) : Prop :=
  let H := terms P j in
  linear_proof P (combination (size P) H (A M))
    (row_bound P j - dot (size P) H (c M) - largest noises (combination (size P) H (E M)) W
               - largest (size P) H (Delta M))
    lambda.

Theorem lifted_rule P M noises W j lambda z w next :
  lifted_proof P M noises W j lambda -> meets P z -> in_bounds P z -> inside noises W w ->
  inside (size P) (Delta M) (residual (size P) noises M z w next) ->
  dot (size P) (terms P j) next <= row_bound P j.
Proof.
  intros proof rows within noise mismatch.
  pose proof (linear_proof_sound _ _ _ _ _ proof rows within) as linear.
  set (H := terms P j) in *. set (d := residual (size P) noises M z w next) in *.
  assert (dot noises (combination (size P) H (E M)) w <= largest noises (combination (size P) H (E M)) W)
    by (apply largest_bounds; auto).
  assert (dot (size P) H d <= largest (size P) H (Delta M)) by (apply largest_bounds; auto).
  enough (dot (size P) H next = dot (size P) (combination (size P) H (A M)) z + dot (size P) H (c M)
            + dot noises (combination (size P) H (E M)) w + dot (size P) H d) by lra.
  rewrite !dot_combination. unfold d, residual, dot. rewrite <- !sum_plus. apply sum_eq. intros; ring.
Qed.

(** A point of X × W is one vector: the states, then the disturbances. Each function is total, and comes with the
    set on which its value means something. *)
Record problem := {
  states : nat; noises : nat; W : box;
  f : vector -> vector; f_defined : vector -> Prop;
  limits : nat; limit : nat -> vector -> R
}.

Record evidence := {
  T : vector -> vector; T_defined : vector -> Prop;
  core : polytope; domain_rows : nat; domain_terms : nat -> vector; domain_bound : vector; fit : model
}.

Section Obligations.
  Context (Q : problem) (V : evidence).
  Let n := states Q.
  Let P := core V.

  Definition noise_of (p : vector) : vector := fun i => p (n + i)%nat.
  Definition joined (x w : vector) : vector := fun i => if lt_dec i n then x i else w (i - n)%nat.

  (** Only the first [n] entries of a point are states, so a point of X × W also stands for its x. *)
  Definition in_core (p : vector) : Prop := T_defined V p /\ meets P (T V p).
  Definition in_X (p : vector) : Prop := forall l, (l < limits Q)%nat -> limit Q l p <= 0.
  Definition in_W (p : vector) : Prop := inside (noises Q) (W Q) (noise_of p).

  Definition root : box :=
    {| low := joined (low (bounds P)) (low (W Q)); high := joined (high (bounds P)) (high (W Q)) |}.
  Definition row_excess (j : nat) (p : vector) : R := dot (size P) (terms P j) (T V p) - row_bound P j.
  Definition domain_excess (j : nat) (p : vector) : R := dot (size P) (domain_terms V j) (T V p) - domain_bound V j.

  (** Shown by a cover, or everywhere by an exact rule. T(x) is defined wherever the goal matters. *)
  Definition shown (goal : vector -> Prop) : Prop :=
    covered (n + noises Q) root (domain_rows V) domain_excess (fun p => T_defined V p -> goal p).

  (** [_Check.prove]: the direct, identity and quadratic rules take known rows off a function. *)
  Definition by_known_rows (g : vector -> R) : Prop :=
    exists on_core on_domain on_low on_high,
      nonnegative (count P) on_core /\ nonnegative (domain_rows V) on_domain /\
      nonnegative (noises Q) on_low /\ nonnegative (noises Q) on_high /\
      shown (fun p => g p - dot (count P) on_core (fun j => row_excess j p)
                          - dot (domain_rows V) on_domain (fun j => domain_excess j p)
                          - dot (noises Q) on_low (fun i => low (W Q) i - noise_of p i)
                          - dot (noises Q) on_high (fun i => noise_of p i - high (W Q) i) <= 0).

  Definition mismatch_shown : Prop := forall i, (i < size P)%nat ->
    shown (fun p => low (Delta (fit V)) i <= residual (size P) (noises Q) (fit V) (T V p) (noise_of p) (T V (f Q p)) i
                    <= high (Delta (fit V)) i).

  Record accepted : Prop := {
    states_first : forall i, (i < n)%nat -> (i < size P)%nat /\ boxed P i = true /\ forall p, T V p i = p i;
    root_proved : forall p, in_core p -> box_proved P (T V p);
    witness : exists p, in_core p /\ in_W p;
    domain_proved : forall j, (j < domain_rows V)%nat ->
      exists lambda, linear_proof P (domain_terms V j) (domain_bound V j) lambda;
    limits_proved : forall l, (l < limits Q)%nat -> by_known_rows (limit Q l);
    definedness : shown (fun p => f_defined Q p /\ T_defined V (f Q p));
    successors : forall j, (j < count P)%nat ->
      by_known_rows (fun p => row_excess j (f Q p)) \/
      mismatch_shown /\ exists lambda, lifted_proof P (fit V) (noises Q) (W Q) j lambda
  }.

  Lemma core_in_bounds p : accepted -> in_core p -> in_bounds P (T V p).
  Proof. intros ok here. apply box_sound; [apply ok; assumption | apply here]. Qed.

  Lemma core_in_domain p j : accepted -> in_core p -> (j < domain_rows V)%nat -> domain_excess j p <= 0.
  Proof.
    intros ok here listed. destruct (domain_proved ok j listed) as (lambda & proof).
    pose proof (linear_proof_sound _ _ _ _ _ proof (proj2 here) (core_in_bounds p ok here)).
    unfold domain_excess. lra.
  Qed.

  Lemma shown_on_core goal p : accepted -> shown goal -> in_core p -> in_W p -> goal p.
  Proof.
    intros ok cover here noise.
    apply (cover_sound _ _ _ _ _ p cover); [| auto using core_in_domain | apply here].
    intros i small. unfold root, joined; simpl. destruct (lt_dec i n) as [state|other].
    - destruct (states_first ok i state) as (listed & has_box & same).
      rewrite <- (same p). apply core_in_bounds; assumption.
    - pose proof (noise (i - n)%nat ltac:(lia)) as within. unfold noise_of in within.
      replace (n + (i - n))%nat with i in within by lia. assumption.
  Qed.

  Lemma taken_off m weight a : nonnegative m weight -> (forall i, (i < m)%nat -> a i <= 0) -> dot m weight a <= 0.
  Proof.
    intros positive negative. rewrite <- (sum_zero m). apply sum_le. intros i small.
    pose proof (positive i small). pose proof (negative i small). nra.
  Qed.

  Theorem known_rows_rule g p : accepted -> by_known_rows g -> in_core p -> in_W p -> g p <= 0.
  Proof.
    intros ok (on_core & on_domain & on_low & on_high & first & second & third & fourth & cover) here noise.
    pose proof (shown_on_core _ p ok cover here noise) as rest. simpl in rest.
    assert (dot (count P) on_core (fun j => row_excess j p) <= 0).
    { apply taken_off; [assumption|]. intros j listed. pose proof (proj2 here j listed). unfold row_excess. lra. }
    assert (dot (domain_rows V) on_domain (fun j => domain_excess j p) <= 0)
      by (apply taken_off; auto using core_in_domain).
    assert (dot (noises Q) on_low (fun i => low (W Q) i - noise_of p i) <= 0)
      by (apply taken_off; [assumption | intros i listed; pose proof (noise i listed); lra]).
    assert (dot (noises Q) on_high (fun i => noise_of p i - high (W Q) i) <= 0)
      by (apply taken_off; [assumption | intros i listed; pose proof (noise i listed); lra]).
    lra.
  Qed.

  (** The main claim, for the core. *)
  Theorem accepted_is_invariant : accepted ->
    (exists p, in_core p /\ in_W p) /\
    forall p, in_core p -> in_W p -> in_X p /\ f_defined Q p /\ in_core (f Q p).
  Proof.
    intros ok. split; [apply ok|]. intros p here noise.
    destruct (shown_on_core _ p ok (definedness ok) here noise) as (step & observables).
    split; [intros l listed; apply known_rows_rule; auto using limits_proved|].
    split; [assumption|]. split; [assumption|]. intros j listed.
    destruct (successors ok j listed) as [direct|(mismatch & lambda & proof)].
    - pose proof (known_rows_rule _ p ok direct here noise) as holds. unfold row_excess in holds. lra.
    - apply (lifted_rule _ _ _ _ _ _ (T V p) (noise_of p) _ proof (proj2 here) (core_in_bounds p ok here) noise).
      intros i small. exact (shown_on_core _ p ok (mismatch i small) here noise).
  Qed.
End Obligations.
