(** * Derivatives from the right, which kinks have too, and the mean value inequality *)
Require Export Functions.

Definition tends (f : R -> R) (l : R) : Prop := limit1_in f (Rlt 0) l 0.
Definition rate (f : R -> R) (d : R) : Prop := exists q, tends q d /\ forall h, 0 < h -> f h = f 0 + h * q h.

Lemma tends_const c : tends (fun _ => c) c.
Proof. apply (limit_free (fun _ => c) _ 0). Qed.

Lemma tends_through g f l : continuity_pt g l -> tends f l -> tends (fun h => g (f h)) (g l).
Proof.
  intros G F eps positive. destruct (G eps positive) as (near & close & G'), (F near close) as (delta & wide & F').
  exists delta. split; [easy|]. intros h H%F'.
  destruct (Req_dec l (f h)) as [<-|]; [simpl; now rewrite R_dist_eq | now apply G'].
Qed.

Lemma rate_equal f g d e : rate f d -> (forall h, g h = f h) -> e = d -> rate g e.
Proof. intros (q & ? & ?) equal ->. exists q. split; [easy | intros h; rewrite !equal; auto]. Qed.

Lemma rate_line a b : rate (fun h => a + h * b) b.
Proof. exists (fun _ => b). split; [apply tends_const | intros; ring]. Qed.

Lemma rate_const c : rate (fun _ => c) 0.
Proof. apply (rate_equal _ _ _ _ (rate_line c 0)); intros; ring. Qed.

Lemma rate_plus f g d e : rate f d -> rate g e -> rate (fun h => f h + g h) (d + e).
Proof.
  intros (p & P & F) (q & Q & G). exists (fun h => p h + q h). split; [now apply limit_plus|].
  intros h H. rewrite (F h H), (G h H). ring.
Qed.

Lemma tends_along a q d : tends q d -> tends (fun h => a + h * q h) a.
Proof.
  intros Q. unfold tends. replace a with (a + 0 * d) at 1 by ring.
  apply limit_plus; [apply tends_const | apply limit_mul; [apply lim_x | easy]].
Qed.

Lemma rate_times f g d e : rate f d -> rate g e -> rate (fun h => f h * g h) (d * g 0 + f 0 * e).
Proof.
  intros (p & P & F) (q & Q & G). exists (fun h => p h * (g 0 + h * q h) + f 0 * q h). split.
  - apply limit_plus; apply limit_mul; try easy; [now apply (tends_along _ _ e) | apply tends_const].
  - intros h H. rewrite (F h H), (G h H). ring.
Qed.

Lemma rate_scaled k f d : rate f d -> rate (fun h => k * f h) (k * d).
Proof. intros F. apply (rate_equal _ _ _ _ (rate_times _ _ _ _ (rate_const k) F)); intros; ring. Qed.

Lemma rate_through g f d slope : derivable_pt_lim g (f 0) slope -> rate f d -> rate (fun h => g (f h)) (slope * d).
Proof.
  intros G (q & Q & F). set (a := f 0) in *. set (secant y := if Req_EM_T y a then slope else (g y - g a) / (y - a)).
  assert (here : secant a = slope) by (unfold secant; now destruct (Req_EM_T a a)).
  exists (fun h => secant (a + h * q h) * q h). split.
  - apply limit_mul; [rewrite <- here; apply tends_through; [|now apply (tends_along _ _ d)] | easy].
    intros eps positive. destruct (G eps positive) as (delta & close). exists delta. split; [apply cond_pos|].
    intros y ((_ & other) & near). simpl in *. unfold R_dist in *. rewrite here. unfold secant.
    destruct (Req_EM_T y a); [congruence|]. specialize (close (y - a)). rewrite Rplus_minus in close.
    apply close; [lra | easy].
  - intros h H. rewrite (F h H). fold a. unfold secant. destruct (Req_EM_T _ a) as [stays|].
    + rewrite stays. replace (q h) with 0 by nra. ring.
    + field. lra.
Qed.

Lemma rate_abs f d : rate f d ->
  exists s, (s = 1 /\ 0 <= f 0 \/ s = -1 /\ f 0 <= 0) /\ rate (fun h => Rabs (f h)) (s * d).
Proof.
  intros F. destruct (total_order_T (f 0) 0) as [[negative|null]|positive].
  - exists (-1). split; [lra | apply rate_through; [now apply Rabs_derive_2 | easy]].
  - destruct F as (q & Q & F). exists (if Rcase_abs d then -1 else 1). split; [destruct (Rcase_abs d); lra|].
    replace (_ * d) with (Rabs d) by (unfold Rabs; destruct (Rcase_abs d); ring).
    exists (fun h => Rabs (q h)). split; [apply tends_through; [apply Rcontinuity_abs | easy]|].
    intros h H. rewrite (F h H), null, Rabs_R0, !Rplus_0_l, Rabs_mult, Rabs_right; lra.
  - exists 1. split; [lra | apply rate_through; [now apply Rabs_derive_1 | easy]].
Qed.

Lemma rate_bounded f d B eps : rate f d -> Rabs d <= B -> 0 < eps ->
  exists delta, 0 < delta /\ forall h, 0 <= h < delta -> Rabs (f h - f 0) <= (B + eps) * h.
Proof.
  intros (q & Q & F) small positive. destruct (Q eps positive) as (delta & wide & close). exists delta. split; [easy|].
  intros h ([H|<-] & near); [|rewrite Rminus_eq_0, Rabs_R0; lra].
  assert (Rabs (q h - d) < eps) by (apply close; split; [easy|]; simpl; unfold R_dist; rewrite Rabs_right; lra).
  replace (f h - f 0) with (h * q h) by (rewrite (F h H); ring). rewrite Rabs_mult, (Rabs_right h) by lra.
  pose proof (Rabs_triang_inv (q h) d). nra.
Qed.

Lemma rate_unique f d e : rate f d -> rate f e -> d = e.
Proof.
  intros (p & P & F) (q & Q & G). apply (single_limit p (Rlt 0) d e 0); [|exact P|].
  - intros a positive. exists (a / 2). unfold R_dist. rewrite Rabs_right; lra.
  - intros eps (delta & wide & close)%Q. exists delta. split; [easy|]. intros h (H & near).
    replace (p h) with (q h); [now apply close | specialize (F h H); specialize (G h H); nra].
Qed.

(** Only what g is while the test keeps its sign matters. *)
Lemma rate_while test c f g d :
  rate test c -> 0 < test 0 -> rate f d -> (forall h, 0 < test h -> g h = f h) -> rate g d.
Proof.
  intros (p & P & T) positive (q & Q & F) equal. exists (fun h => (g h - g 0) / h). split; [|intros; field; lra].
  destruct (tends_along (test 0) _ _ P _ positive) as (near & ? & kept). intros eps (delta & ? & close)%Q.
  exists (Rmin near delta). split; [now apply Rmin_pos|]. intros h (after & (first & second)%Rmin_Rgt).
  replace ((g h - g 0) / h) with (q h); [now apply close|].
  specialize (kept h (conj after first)). apply Rabs_def2 in kept. rewrite <- (T h after) in kept.
  rewrite !equal, (F h after) by lra. field. lra.
Qed.

Theorem mean_value f B : (forall t k, 0 <= t <= 1 -> exists d, Rabs d <= B /\ rate (fun h => f (t + h * k)) (k * d)) ->
  Rabs (f 1 - f 0) <= B.
Proof.
  intros rates. apply le_epsilon. intros eps positive.
  set (kept t := 0 <= t <= 1 /\ Rabs (f t - f 0) <= (B + eps) * t).
  assert (start : kept 0) by (unfold kept; rewrite Rminus_eq_0, Rabs_R0; lra).
  destruct (completeness kept) as (s & upper & least); [exists 1; now intros t ((_ & ?) & _) | eauto|].
  assert (range : 0 <= s <= 1) by (split; [now apply upper | apply least; now intros t ((_ & ?) & _)]).
  assert (side : forall k, Rabs k = 1 ->
            exists delta, 0 < delta /\ forall h, 0 <= h < delta -> Rabs (f (s + h * k) - f s) <= (B + eps) * h).
  { intros k unit. destruct (rates s k range) as (d & small & D).
    generalize (rate_bounded _ _ B eps D). replace (s + 0 * k) with s by ring.
    intros close. apply close; [rewrite Rabs_mult, unit; lra | easy]. }
  assert (here : Rabs (f s - f 0) <= (B + eps) * s).
  { destruct (side (-1)) as (delta & ? & left); [rewrite Rabs_left; lra|]. apply Rnot_lt_le. intros beyond.
    enough (s <= s - delta) by lra. apply least. intros t K. pose proof (upper t K). apply Rnot_lt_le. intros near.
    specialize (left (s - t)). replace (s + (s - t) * -1) with t in left by ring. rewrite Rabs_minus_sym in left.
    pose proof (R_dist_tri (f s) (f 0) (f t)). unfold R_dist, kept in *. lra. }
  destruct (Req_dec s 1) as [->|]; [lra | exfalso]. destruct (side 1 Rabs_R1) as (delta & ? & right).
  set (h := Rmin (delta / 2) (1 - s)).
  assert (0 < h < delta /\ h <= 1 - s) by (unfold h, Rmin; destruct (Rle_dec _ _); lra).
  enough (s + h * 1 <= s) by lra. apply upper. specialize (right h).
  pose proof (R_dist_tri (f (s + h * 1)) (f 0) (f s)). unfold R_dist, kept in *. lra.
Qed.
