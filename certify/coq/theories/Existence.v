(** * A Lipschitz field has a solution, by Picard's iteration, and only one: step 4 of proofs/flow.md *)
Require Export Motion.

Definition clamped (low high x : R) : R := Rmin (Rmax x low) high.
Definition distance (n : nat) (u v : vector) : R := summed n (fun j => Rabs (u j - v j)).

Local Ltac by_sides := unfold clamped, Rmin, Rmax, Rabs in *; repeat destruct (Rle_dec _ _);
  repeat destruct (Rcase_abs _); lra.

Lemma clamped_within low high x : low <= high -> low <= clamped low high x <= high.
Proof. intros. by_sides. Qed.

Lemma clamped_is low high x : low <= x <= high -> clamped low high x = x.
Proof. intros. by_sides. Qed.

Lemma clamped_closer low high x y : Rabs (clamped low high x - clamped low high y) <= Rabs (x - y).
Proof. by_sides. Qed.

Lemma continuous_by f t : (forall eps, 0 < eps ->
  exists delta, 0 < delta /\ forall u, t - delta < u < t + delta -> Rabs (f u - f t) < eps) -> continuity_pt f t.
Proof.
  intros H eps (delta & ? & near)%H. exists delta. split; [easy|]. intros u (_ & ?%Rabs_def2). apply near. lra.
Qed.

Lemma continuous_clamped low high f t : continuity_pt f t -> continuity_pt (fun u => clamped low high (f u)) t.
Proof.
  intros C. apply continuous_by. intros eps (delta & ? & near)%(stays_near _ _ _ C). exists delta. split; [easy|].
  intros u ?%near. eapply Rle_lt_trans; [apply clamped_closer | apply Rabs_def1; lra].
Qed.

Lemma continuous_until T f t : 0 <= T -> (forall u, 0 <= u <= T -> continuity_pt f u) ->
  continuity_pt (fun u => f (clamped 0 T u)) t.
Proof.
  intros ? C. apply (continuity_pt_comp (clamped 0 T) f); [apply (continuous_clamped _ _ id); reg|].
  now apply C, clamped_within.
Qed.

Lemma all_near n t (P : nat -> R -> Prop) :
  (forall j, (j < n)%nat -> exists delta, 0 < delta /\ forall u, t - delta < u < t + delta -> P j u) ->
  exists delta, 0 < delta /\ forall u, t - delta < u < t + delta -> forall j, (j < n)%nat -> P j u.
Proof.
  induction n as [|n IH]; intros each; [exists 1; split; [lra | easy]|].
  destruct IH as (a & ? & A); [auto|]. destruct (each n) as (b & ? & B); [lia|]. exists (Rmin a b).
  split; [now apply Rmin_pos|]. intros u ? j ?. pose proof (Rmin_l a b). pose proof (Rmin_r a b).
  destruct (Nat.eq_dec j n) as [->|]; [apply B | apply A]; lra || lia.
Qed.

Lemma distance_below n u v d : (forall j, (j < n)%nat -> Rabs (u j - v j) <= d) -> distance n u v <= INR n * d.
Proof.
  unfold distance. induction n as [|n IH]; intros each; [simpl; lra|]. rewrite S_INR. cbn [summed].
  pose proof (each n (le_n _)). specialize (IH ltac:(auto)). lra.
Qed.

Lemma bounded_until n T (f : R -> vector) : 0 <= T -> (forall t j, (j < n)%nat -> continuity_pt (fun u => f u j) t) ->
  exists B, 0 <= B /\ forall t j, 0 <= t <= T -> (j < n)%nat -> Rabs (f t j) <= B.
Proof.
  intros forward. induction n as [|n IH]; intros C; [exists 0; split; [lra | easy]|].
  destruct IH as (B & ? & others); [auto|].
  destruct (continuity_ab_maj (fun u => Rabs (f u n)) 0 T forward) as (top & most & _).
  { intros t _. apply (continuity_pt_comp (fun u => f u n) Rabs); [auto | apply Rcontinuity_abs]. }
  pose proof (Rabs_pos (f top n)). exists (B + Rabs (f top n)). split; [lra|]. intros t j range ?.
  destruct (Nat.eq_dec j n) as [->|]; [specialize (most t range) | specialize (others t j range ltac:(lia))]; lra.
Qed.

Section Picard.
  Context (n : nat) (T L : R) (F : R -> vector -> vector) (x : vector) (forward : 0 <= T) (steep : 0 <= L).
  Let continuous (p : R -> vector) := forall t j, (j < n)%nat -> continuity_pt (fun u => p u j) t.
  Context (lipschitz : forall t u v j, (j < n)%nat -> Rabs (F t u j - F t v j) <= L * distance n u v).
  Context (composed : forall p, continuous p -> continuous (fun t => F t (p t))).

  Let integral (p q : R -> vector) := forall j, (j < n)%nat -> q 0 j = x j /\
    forall t, 0 <= t <= T -> derivable_pt_lim (fun u => q u j) t (F t (p t) j).

  Lemma integrable p : continuous p -> {q | integral p q}.
  Proof.
    intros C. assert (each : forall j, {A | (j < n)%nat -> antiderivative (fun t => F t (p t) j) A 0 T}).
    { intros j. destruct (lt_dec j n) as [own|]; [|now exists id].
      destruct (@RiemannInt_P30 (fun t => F t (p t) j) 0 T forward) as (A & ?); [intros; now apply composed | eauto]. }
    exists (fun t j => proj1_sig (each j) t + (x j - proj1_sig (each j) 0)). intros j own. split; [ring|].
    destruct (each j) as (A & rates). intros t ((d & ?) & ->)%(proj1 (rates own)). cbn. rewrite <- (Rplus_0_r d).
    now apply (derivable_pt_lim_plus A (fun _ => _)), derivable_pt_lim_const.
  Qed.

  Lemma integral_continuous p q : integral p q -> continuous (fun t => q (clamped 0 T t)).
  Proof.
    intros Q t j own. apply (continuous_until T (fun u => q u j)); [easy|]. intros u range.
    now eapply moves_derivable, Q.
  Qed.

  Let next (p : sig continuous) : sig continuous :=
    let (q, Q) := integrable _ (proj2_sig p) in exist _ _ (integral_continuous _ _ Q).
  Let first : sig continuous := exist continuous (fun _ => x) (fun t j _ => proj1 (moves_const (x j) t)).
  Let iterate m := proj1_sig (Nat.iter m next first).

  (** In this norm, each iteration halves a distance. *)
  Let weight t := exp (2 * (L * INR n) * t).
  Let close (p q : R -> vector) B := forall t j, 0 <= t <= T -> (j < n)%nat -> Rabs (p t j - q t j) <= B * weight t.

  Lemma weight_within t : 0 <= t <= T -> 1 <= weight t <= weight T.
  Proof.
    assert (grows : forall a b, a <= b -> exp a <= exp b) by (intros a b [?%exp_increasing| ->]; lra).
    assert (0 <= L * INR n) by (pose proof (pos_INR n); nra). intros. rewrite <- exp_0. split; apply grows; nra.
  Qed.

  Lemma integrals_closer p q p' q' B : 0 <= B -> integral p p' -> integral q q' -> close p q B -> close p' q' (B / 2).
  Proof.
    intros ? P Q near t j range own. destruct (P j own) as (P0 & P'), (Q j own) as (Q0 & Q').
    assert (both : forall s, s = 1 \/ s = -1 ->
      s * (p' t j - q' t j) - s * (p' 0 j - q' 0 j) <= B / 2 * weight t - B / 2 * weight 0).
    { intros s sign. apply (rises_less (fun t => s * (p' t j - q' t j)) (fun t => B / 2 * weight t)); [lra|].
      intros u ?. assert (U : 0 <= u <= T) by lra. do 2 eexists. split; [|split].
      - apply moves_scaled, moves_minus; apply moves_derivable; auto.
      - apply moves_scaled, (moves_through exp (fun u => 2 * (L * INR n) * u)); [apply derivable_pt_lim_exp|].
        apply (moves_equal _ _ _ _ _ (moves_line 0 (2 * (L * INR n)) u)); [intros; ring | reflexivity].
      - intros _. fold (weight u). pose proof (lipschitz u (p u) (q u) j own) as slope.
        pose proof (Rmult_le_compat_l L _ _ steep (distance_below n _ _ _ (fun i => near u i U))).
        unfold Rabs in slope. destruct (Rcase_abs _), sign as [-> | ->]; lra. }
    pose proof (weight_within 0 ltac:(lra)). generalize (both 1 ltac:(lra)), (both (-1) ltac:(lra)).
    unfold Rabs. destruct (Rcase_abs _); nra.
  Qed.

  Lemma next_closer p q B : 0 <= B -> close (proj1_sig p) (proj1_sig q) B ->
    close (proj1_sig (next p)) (proj1_sig (next q)) (B / 2).
  Proof.
    intros ? ? t j range. unfold next. destruct (integrable _ (proj2_sig p)), (integrable _ (proj2_sig q)). cbn.
    rewrite clamped_is by easy. eapply integrals_closer; eassumption.
  Qed.

  Lemma iterates_close : forall eps, 0 < eps -> exists N, forall m k t j, (N <= m)%nat -> (N <= k)%nat ->
    0 <= t <= T -> (j < n)%nat -> Rabs (iterate m t j - iterate k t j) < eps.
  Proof.
    destruct (bounded_until n T (fun t j => iterate 0%nat t j - iterate 1%nat t j) forward) as (B & ? & start).
    { intros t j own. apply (continuity_pt_minus (fun u => iterate 0%nat u j) (fun u => iterate 1%nat u j));
        now apply (proj2_sig (Nat.iter _ next first)). }
    assert (ever : forall k, close (iterate 0%nat) (iterate k) (2 * B)).
    { induction k as [|k IH]; intros t j range own; pose proof (weight_within t range);
        [rewrite Rminus_eq_0, Rabs_R0; nra|].
      assert (Rabs (iterate 1%nat t j - iterate (S k) t j) <= 2 * B / 2 * weight t) by (apply next_closer; easy || lra).
      eapply Rle_trans; [apply (R_dist_tri _ _ (iterate 1%nat t j))|]. specialize (start t j range own).
      unfold R_dist. nra. }
    assert (later : forall m k, close (iterate m) (iterate (m + k)%nat) (2 * B * (/ 2) ^ m)).
    { induction m as [|m IH]; intros k; [now rewrite pow_O, Rmult_1_r|].
      replace (2 * B * (/ 2) ^ S m) with (2 * B * (/ 2) ^ m / 2) by (simpl; lra). apply next_closer, IH.
      pose proof (pow_le (/ 2) m). nra. }
    intros eps ?. pose proof (weight_within T ltac:(lra)). set (c := 4 * B * weight T + 1).
    assert (0 < c) by (unfold c; nra).
    destruct (pow_lt_1_zero (/ 2) ltac:(apply Rabs_def1; lra) (eps / c)) as (N & small); [now apply Rdiv_lt_0_compat|].
    exists N. intros m k t j (a & -> & _)%Nat.le_exists_sub (b & -> & _)%Nat.le_exists_sub range own.
    rewrite (Nat.add_comm a), (Nat.add_comm b). eapply Rle_lt_trans; [apply (R_dist_tri _ _ (iterate N t j))|].
    rewrite R_dist_sym. generalize (later N a t j range own), (later N b t j range own). unfold R_dist.
    destruct (Rabs_def2 _ _ (small N (le_n _))) as (less%(Rmult_lt_compat_r c) & _); [|easy].
    replace (eps / c * c) with eps in less by (field; lra). pose proof (pow_le (/ 2) N ltac:(lra)).
    pose proof (weight_within t range). assert (0 <= B * (/ 2) ^ N) by nra. unfold c in less. nra.
  Qed.

  Lemma iterates_converge : exists p, forall eps, 0 < eps -> exists N, forall m t j, (N <= m)%nat -> (j < n)%nat ->
    Rabs (iterate m (clamped 0 T t) j - p t j) < eps.
  Proof.
    assert (each : forall t j, {l | (j < n)%nat -> Un_cv (fun m => iterate m (clamped 0 T t) j) l}).
    { intros t j. destruct (lt_dec j n); [|now exists 0].
      destruct (R_complete (fun m => iterate m (clamped 0 T t) j)); [|eauto].
      intros eps (N & near)%iterates_close. exists N. intros. apply near; auto using clamped_within. }
    exists (fun t j => proj1_sig (each t j)). intros eps ?. destruct (iterates_close (eps / 2)) as (N & near); [lra|].
    exists N. intros m t j late own. destruct (each t j) as (l & limit). cbn [proj1_sig].
    destruct (limit own (eps / 2)) as (M & nearer); [lra|]. specialize (nearer (N + M)%nat ltac:(lia)).
    specialize (near m (N + M)%nat _ j late ltac:(lia) (clamped_within 0 T t forward) own).
    eapply Rle_lt_trans; [apply (R_dist_tri _ _ (iterate (N + M)%nat (clamped 0 T t) j)) | unfold R_dist in *; lra].
  Qed.

  Theorem picard : (forall t u v j, (forall i, (i < n)%nat -> u i = v i) -> F t u j = F t v j) ->
    exists y, integral y y.
  Proof.
    intros alike. destruct iterates_converge as (p & limit). assert (C : continuous p).
    { intros t j own. apply continuous_by. intros eps ?. destruct (limit (eps / 3)) as (N & near); [lra|].
      destruct (stays_near (fun u => iterate N (clamped 0 T u) j) t (eps / 3)) as (delta & ? & nearby); [|lra|].
      { apply (continuous_until T (fun u => iterate N u j)); [easy|].
        intros. now apply (proj2_sig (Nat.iter N next first)). }
      exists delta. split; [easy|]. intros u ?%nearby.
      destruct (Rabs_def2 _ _ (near N u j (le_n _) own)), (Rabs_def2 _ _ (near N t j (le_n _) own)).
      apply Rabs_def1; lra. }
    destruct (integrable p C) as (y & Y). exists y. intros j own. split; [now apply Y|]. intros t range.
    rewrite (alike t _ (p t)); [now apply Y|]. clear j own. intros j own. apply cond_eq. intros eps ?.
    pose proof (weight_within t range). set (d := eps / 2 / weight t).
    assert (d * weight t = eps / 2) by (unfold d; field; lra). assert (0 < d) by nra.
    destruct (limit d) as (N & near); [easy|]. pose proof (near (S N) t j (le_S _ _ (le_n _)) own) as after.
    unfold iterate in after. change (Nat.iter (S N) next first) with (next (Nat.iter N next first)) in after.
    unfold next at 1 in after. destruct (integrable _ _) as (q & Q) in after. cbn [proj1_sig] in after.
    rewrite !(clamped_is 0 T t) in after by easy. assert (Rabs (q t j - y t j) <= d / 2 * weight t).
    { apply (integrals_closer _ _ _ _ d ltac:(lra) Q Y); try easy. intros u i U I. pose proof (weight_within u U).
      specialize (near N u i (le_n _) I). rewrite clamped_is in near by easy. unfold iterate in near. nra. }
    eapply Rle_lt_trans; [apply (R_dist_tri _ _ (q t j)) | rewrite R_dist_sym; unfold R_dist; nra].
  Qed.
End Picard.

(** Gronwall's argument: the distance of two curves, over an exponential, does not rise. *)
Theorem stay_together n T L (y z : R -> vector) : (forall j, (j < n)%nat -> y 0 j = z 0 j) ->
  (forall t j, 0 <= t <= T -> (j < n)%nat ->
     exists d, moves (fun u => y u j - z u j) t d /\ Rabs d <= L * distance n (y t) (z t)) ->
  forall t j, 0 <= t <= T -> (j < n)%nat -> y t j = z t j.
Proof.
  intros from slopes t j range own. set (gap u := distance n (y u) (z u)). set (c := - (INR n * L)).
  assert (falls : gap t * exp (0 + t * c) - gap 0 * exp (0 + 0 * c) <= 0 * (t - 0)).
  { apply (rises_at_most (fun u => gap u * exp (0 + u * c))); [lra|]. intros u ?.
    destruct (finite_choice 0 n (fun i d => moves (fun u => Rabs (y u i - z u i)) u d /\ Rabs (d - 0) <= L * gap u))
      as (d & each).
    { intros i I. destruct (slopes u i) as (d & (s & sign & _ & _ & ?)%moves_abs & ?); [lra | easy|].
      exists (s * d). split; [easy|]. unfold gap. destruct sign as [-> | ->]; by_sides. }
    eexists. split.
    - apply moves_times; [apply (moves_summed n (fun u i => Rabs (y u i - z u i)) u d), each|].
      apply (moves_through exp (fun u => 0 + u * c)); [apply derivable_pt_lim_exp | apply moves_line].
    - pose proof (distance_below n d (fun _ => 0) _ (fun i I => proj2 (each i I))).
      assert (summed n d <= distance n d (fun _ => 0)) by (apply summed_le; intros; by_sides).
      cbv beta. generalize (exp_pos (0 + u * c)). generalize (exp (0 + u * c)). unfold c. intros. nra. }
  assert (gap 0 = 0) as start by (apply summed_zero; intros i ->%from; now rewrite Rminus_eq_0, Rabs_R0).
  assert (1 * Rabs (y t j - z t j) <= gap t).
  { rewrite <- (summed_single n j 1 (fun i => Rabs (y t i - z t i)) own). apply summed_le. intros i _.
    unfold single. destruct (i =? j)%nat; by_sides. }
  pose proof (exp_pos (0 + t * c)). rewrite start in falls. assert (gap t <= 0) by nra. by_sides.
Qed.

(** ** A field that is known only in boxes about a path is read at the nearest point of a smaller box *)

Section About.
  Context (n : nat) (T L : R) (g : vector -> vector) (c : R -> vector) (r wide x : vector).
  Context (forward : 0 <= T) (steep : 0 <= L).
  Let near t (v : vector) := forall j, (j < n)%nat -> Rabs (v j - c t j) <= wide j.
  Context (alike : forall u v i, (forall j, (j < n)%nat -> u j = v j) -> g u i = g v i).
  Context (slopes : forall t v i j, near t v -> (i < n)%nat -> (j < n)%nat -> wide j <> 0 ->
    exists d, moves (fun u => g (with_entry j u v) i) (v j) d /\ - L <= d <= L).
  Context (smooth : forall t j, (j < n)%nat -> continuity_pt (fun u => c u j) t).
  Context (room : forall j, (j < n)%nat -> 0 <= r j <= wide j /\ (r j < wide j \/ forall t u, c u j = c t j)).

  Definition nearest (t : R) (v : vector) : vector := fun j => c t j + clamped (- r j) (r j) (v j - c t j).

  Lemma boxed_lipschitz t u v i : near t u -> near t v -> (i < n)%nat -> Rabs (g u i - g v i) <= L * distance n u v.
  Proof.
    intros U V own. set (m j := (u j + v j) / 2). set (half j := Rabs (u j - v j) / 2).
    assert (side : forall e s, e = u \/ e = v -> s = 1 \/ s = -1 -> s * (g e i - g m i) <= L / 2 * distance n u v).
    { intros e s ends sign. set (e' := with_entry n (m n) e).
      assert (same : forall j, (j < n)%nat -> e' j = e j /\ Rabs (e' j - m j) = half j).
      { intros j ?. unfold e', with_entry, m, half. destruct (Nat.eqb_spec j n); [lia|].
        split; [easy | destruct ends as [-> | ->]; by_sides]. }
      rewrite <- (alike e' e) by apply same.
      eapply Rle_trans; [apply (by_axes n n (fun v => g v i) m half (fun _ => L)); auto|].
      - intros p j between J moving. destruct (slopes t p i j) as (d & ? & ?); try easy; [| |now exists d].
        + intros k K. generalize (between k K), (U k K), (V k K). unfold m, half. by_sides.
        + generalize moving, (U j J), (V j J). unfold half. by_sides.
      - intros j (_ & ->)%same. lra.
      - unfold e', with_entry. rewrite Nat.eqb_refl. lra.
      - unfold distance. rewrite summed_scaled. apply summed_le. intros j (_ & ->)%same. unfold half. lra. }
    generalize (side u 1), (side u (-1)), (side v 1), (side v (-1)). intros A B C D.
    specialize (A (or_introl eq_refl)). specialize (B (or_introl eq_refl)).
    specialize (C (or_intror eq_refl)). specialize (D (or_intror eq_refl)). by_sides.
  Qed.

  Lemma nearest_near t u v : (forall j, (j < n)%nat -> Rabs (c u j - c t j) <= wide j - r j) -> near t (nearest u v).
  Proof.
    intros H j own. destruct (room j own) as (? & _). unfold nearest.
    generalize (H j own), (clamped_within (- r j) (r j) (v j - c u j) ltac:(lra)). generalize (clamped (- r j) (r j)).
    intro. by_sides.
  Qed.

  Theorem solved_about : exists y : R -> vector, forall j, (j < n)%nat -> y 0 j = x j /\
    forall t, 0 <= t <= T -> derivable_pt_lim (fun u => y u j) t (g (nearest t (y t)) j).
  Proof.
    assert (here : forall t v, near t (nearest t v)).
    { intros t v. apply nearest_near. intros j (? & _)%room. rewrite Rminus_eq_0, Rabs_R0. lra. }
    apply (picard n T L (fun t v => g (nearest t v))); try easy.
    - intros t u v i own. eapply Rle_trans; [now apply (boxed_lipschitz t)|].
      apply Rmult_le_compat_l, summed_le; [easy|].
      intros j _. unfold nearest. replace (u j - v j) with (u j - c t j - (v j - c t j)) by ring.
      eapply Rle_trans; [right | apply (clamped_closer (- r j) (r j))]. f_equal. ring.
    - intros p C t i own. apply continuous_by. intros eps ?. assert (0 <= L * INR n) by (pose proof (pos_INR n); nra).
      set (d := eps / (L * INR n + 1)). assert (d * (L * INR n + 1) = eps) by (unfold d; field; lra).
      assert (0 < d) by nra.
      destruct (all_near n t (fun j u => Rabs (nearest u (p u) j - nearest t (p t) j) <= d)) as (a & ? & A).
      { intros j J. destruct (stays_near (fun u => nearest u (p u) j) t d) as (a & ? & A); [|easy|].
        - apply (continuity_pt_plus (fun u => c u j)), (continuous_clamped _ _ (fun u => p u j - c u j)); auto.
          apply (continuity_pt_minus (fun u => p u j)); auto.
        - exists a. split; [easy|]. intros u ?%A. left. apply Rabs_def1; lra. }
      destruct (all_near n t (fun j u => Rabs (c u j - c t j) <= wide j - r j)) as (b & ? & B).
      { intros j J. destruct (room j J) as (? & [|still]).
        - destruct (stays_near _ t (wide j - r j) (smooth t j J)) as (b & ? & B); [lra|].
          exists b. split; [easy|]. intros u ?%B. left. apply Rabs_def1; lra.
        - exists 1. split; [lra|]. intros u _. rewrite (still t u), Rminus_eq_0, Rabs_R0. lra. }
      exists (Rmin a b). split; [now apply Rmin_pos|]. intros u ?. pose proof (Rmin_l a b). pose proof (Rmin_r a b).
      eapply Rle_lt_trans; [apply (boxed_lipschitz t); [apply nearest_near, B; lra | easy | easy]|].
      pose proof (Rmult_le_compat_l L _ _ steep (distance_below n _ _ _ (A u ltac:(lra)))). lra.
    - intros t u v i same. apply alike. intros j J. unfold nearest. now rewrite same.
  Qed.
End About.

(** ** Parts, each for a unit of time, as one path *)

Section Chain.
  Context (part : nat -> R -> R) (meets : forall k, part (S k) 0 = part k 1).

  Fixpoint end_to_end (count : nat) (t : R) : R :=
    match count with O => part O 0 | S k => end_to_end k t + (part k (clamped 0 1 (t - INR k)) - part k 0) end.

  Lemma end_to_end_after count t : INR count <= t -> end_to_end count t = part count 0.
  Proof.
    induction count as [|k IH]; [easy|]. rewrite S_INR. intros ?. cbn [end_to_end]. rewrite IH, meets by lra.
    replace (clamped _ _ _) with 1 by by_sides. ring.
  Qed.

  Lemma end_to_end_is count k s : (k < count)%nat -> 0 <= s <= 1 -> end_to_end count (INR k + s) = part k s.
  Proof.
    intros later ?. induction later as [|m later%le_INR IH]; cbn [end_to_end].
    - rewrite end_to_end_after by lra. replace (clamped _ _ _) with s by by_sides. ring.
    - rewrite S_INR in later. rewrite IH. replace (clamped _ _ _) with 0 by by_sides. ring.
  Qed.

  Lemma end_to_end_continuous count t :
    (forall k s, (k < count)%nat -> 0 <= s <= 1 -> continuity_pt (part k) s) -> continuity_pt (end_to_end count) t.
  Proof.
    induction count as [|k IH]; intros C; [apply (moves_const (part O 0) t)|].
    apply (continuity_pt_plus (end_to_end k)); [auto|].
    apply (continuity_pt_minus (fun t => part k _) (fun _ => part k 0)); [|apply (moves_const _ t)].
    apply (continuity_pt_comp (fun t => t - INR k) (fun s => part k (clamped 0 1 s))); [reg|].
    apply continuous_until; [lra | auto].
  Qed.
End Chain.

Lemma in_some_part count t : (0 < count)%nat -> 0 <= t <= INR count ->
  exists k s, (k < count)%nat /\ 0 <= s <= 1 /\ t = INR k + s.
Proof.
  induction 1 as [|m _ IH]; rewrite S_INR; intros range; [exists O, t; simpl in *; split; [lia | lra]|].
  destruct (Rle_dec t (INR m)); [destruct IH as (k & s & ? & ?); [lra | exists k, s; auto]|].
  exists m, (t - INR m). split; [lia | lra].
Qed.

Lemma within_parts count k s : (k < count)%nat -> 0 <= s <= 1 -> 0 <= INR k + s <= INR count.
Proof. intros part%le_INR. rewrite S_INR in part. pose proof (pos_INR k). lra. Qed.
