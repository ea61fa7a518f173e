(** * How far a solution can drift from a path: steps 2 and 4 of proofs/flow.md *)
Require Export Rates Vectors.
From Coq Require Classical_Prop.

(** ** Continuous functions with a derivative from the right *)

Definition moves (f : R -> R) (t d : R) : Prop := continuity_pt f t /\ rate (fun h => f (t + h)) d.

Lemma moves_equal f g t d e : moves f t d -> (forall u, g u = f u) -> e = d -> moves g t e.
Proof.
  intros (C & D) equal same. split; [apply (continuity_pt_locally_ext f _ 1); auto; lra|].
  apply (rate_equal _ _ _ _ D); auto.
Qed.

Lemma moves_line a b t : moves (fun u => a + u * b) t b.
Proof. split; [reg | apply (rate_equal _ _ _ _ (rate_line (a + t * b) b)); intros; ring]. Qed.

Lemma moves_const c t : moves (fun _ => c) t 0.
Proof. apply (moves_equal _ _ _ _ _ (moves_line c 0 t)); intros; ring. Qed.

Lemma moves_plus f g t d e : moves f t d -> moves g t e -> moves (fun u => f u + g u) t (d + e).
Proof. intros (? & ?) (? & ?). split; [now apply continuity_pt_plus | now apply rate_plus]. Qed.

Lemma moves_times f g t d e : moves f t d -> moves g t e -> moves (fun u => f u * g u) t (d * g t + f t * e).
Proof.
  intros (? & F) (? & G). split; [now apply continuity_pt_mult|].
  apply (rate_equal _ _ _ _ (rate_times _ _ _ _ F G)); [easy | now rewrite Rplus_0_r].
Qed.

Lemma moves_scaled k f t d : moves f t d -> moves (fun u => k * f u) t (k * d).
Proof. intros F. apply (moves_equal _ _ _ _ _ (moves_times _ _ _ _ _ (moves_const k t) F)); intros; ring. Qed.

Lemma moves_minus f g t d e : moves f t d -> moves g t e -> moves (fun u => f u - g u) t (d - e).
Proof.
  intros F G. apply (moves_equal _ _ _ _ _ (moves_plus _ _ _ _ _ F (moves_scaled (-1) _ _ _ G))); intros; ring.
Qed.

Lemma moves_summed n (f : R -> vector) t d : (forall j, (j < n)%nat -> moves (fun u => f u j) t (d j)) ->
  moves (fun u => summed n (f u)) t (summed n d).
Proof. induction n; intros each; cbn [summed]; [apply moves_const | apply moves_plus; auto]. Qed.

Lemma moves_through g f t d slope : derivable_pt_lim g (f t) slope -> moves f t d ->
  moves (fun u => g (f u)) t (slope * d).
Proof.
  intros G (C & F). split; [|apply rate_through; [now rewrite Rplus_0_r | easy]].
  apply (continuity_pt_comp f g _ C), derivable_continuous_pt. now exists slope.
Qed.

Lemma moves_later f a c t d : 0 <= c -> moves f (a + t * c) d -> moves (fun u => f (a + u * c)) t (c * d).
Proof.
  intros [forward|<-] (C & q & Q & F).
  - split; [exact (continuity_pt_comp (fun u => a + u * c) f t (proj1 (moves_line a c t)) C)|].
    exists (fun h => c * q (h * c)). split.
    + apply (limit_mul (fun _ => c)); [apply tends_const|]. intros eps (delta & wide & close)%Q. exists (delta / c).
      split; [now apply Rdiv_lt_0_compat|]. intros h (after & near). apply close. simpl in *. unfold R_dist in *.
      assert (delta / c * c = delta) by (field; lra). rewrite Rabs_right in near |- *; nra.
    + intros h after. replace (a + (t + h) * c) with (a + t * c + h * c) by ring. rewrite F, !Rplus_0_r by nra. ring.
  - apply (moves_equal _ _ _ _ _ (moves_const (f a) t)); [intros; f_equal|]; ring.
Qed.

Lemma moves_shifted f a t d : moves f (a + t) d -> moves (fun u => f (a + u)) t d.
Proof.
  rewrite <- (Rmult_1_r t) at 1. intros F%moves_later; [|lra].
  apply (moves_equal _ _ _ _ _ F); intros; [f_equal|]; ring.
Qed.

Lemma moves_abs f t d : moves f t d ->
  exists s, (s = 1 \/ s = -1) /\ 0 <= s * f t /\ (f t = 0 -> 0 <= s * d) /\ moves (fun u => Rabs (f u)) t (s * d).
Proof.
  intros (C & F). pose proof (continuity_pt_comp f Rabs t C (Rcontinuity_abs _)) as smooth.
  destruct (Req_dec (f t) 0) as [null|].
  - exists (if Rcase_abs d then -1 else 1). do 3 (split; [destruct (Rcase_abs d); lra|]). split; [exact smooth|].
    replace (_ * d) with (Rabs d) by (unfold Rabs; destruct (Rcase_abs d); ring). destruct F as (q & Q & F).
    exists (fun h => Rabs (q h)). split; [apply tends_through; [apply Rcontinuity_abs | easy]|].
    intros h H. rewrite (F h H), Rplus_0_r, null, Rabs_R0, !Rplus_0_l, Rabs_mult, Rabs_right; lra.
  - destruct (rate_abs _ _ F) as (s & sign & size). rewrite Rplus_0_r in sign. exists s.
    do 3 (split; [destruct sign as [(-> & ?)|(-> & ?)]; lra|]). now split.
Qed.

Lemma moves_max f g t d e : moves f t d -> moves g t e -> moves (fun u => Rmax (f u) (g u)) t
  (if Rle_dec 0 (f t - g t) then if Rle_dec 0 (g t - f t) then Rmax d e else d else e).
Proof.
  intros F G. destruct (moves_abs _ _ _ (moves_minus _ _ _ _ _ F G)) as (s & sign & side & tie & A).
  apply (moves_equal _ _ _ _ _ (moves_scaled (/ 2) _ _ _ (moves_plus _ _ _ _ _ (moves_plus _ _ _ _ _ F G) A))).
  - intros u. unfold Rmax, Rabs. destruct (Rle_dec _ _), (Rcase_abs _); lra.
  - unfold Rmax. destruct sign as [-> | ->]; repeat destruct (Rle_dec _ _); lra.
Qed.

Lemma stays_near f t eps : continuity_pt f t -> 0 < eps ->
  exists delta, 0 < delta /\ forall u, t - delta < u < t + delta -> f t - eps < f u < f t + eps.
Proof.
  intros C positive. destruct (C eps positive) as (delta & wide & close). exists delta. split; [easy|]. intros u near.
  destruct (Req_dec t u) as [<-|]; [lra|]. enough (Rabs (f u - f t) < eps) as ?%Rabs_def2 by lra.
  apply close. repeat split; [easy | apply Rabs_def1; lra].
Qed.

Lemma moves_while test f g t c d : moves test t c -> 0 < test t -> moves f t d ->
  (forall u, 0 < test u -> g u = f u) -> moves g t d.
Proof.
  intros (C & T) positive (D & F) equal.
  split; [|apply (rate_while _ _ _ _ _ T) with (2 := F); auto; now rewrite Rplus_0_r].
  destruct (stays_near _ _ _ C positive) as (delta & wide & close).
  apply (continuity_pt_locally_ext f _ delta _ wide); [|easy]. intros u ?%Rabs_def2. symmetry. apply equal.
  specialize (close u). lra.
Qed.

(** f from c on, and g before. *)
Lemma moves_joined c f g t d e : f c = g c -> (c <= t -> moves f t d) -> (t <= c -> moves g t e) ->
  moves (fun u => if Rle_dec c u then f u else g u) t (if Rle_dec c t then d else e).
Proof.
  intros meet F G. destruct (Rle_dec c t) as [[later|<-]|].
  - apply (moves_while _ f _ _ _ _ (moves_line (- c) 1 t)); [lra | apply F; lra | intros; destruct (Rle_dec _ _); lra].
  - destruct (F (Rle_refl _)) as (first & q & Q & rises), (G (Rle_refl _)) as (second & _). split.
    + intros eps positive. destruct (first eps positive) as (a & ? & A), (second eps positive) as (b & ? & B).
      exists (Rmin a b). split; [now apply Rmin_pos|]. intros u (other & (? & ?)%Rmin_Rgt).
      destruct (Rle_dec c c); [|lra]. destruct (Rle_dec c u); [now apply A | rewrite meet; now apply B].
    + exists q. split; [easy|]. intros h after. specialize (rises h after). repeat destruct (Rle_dec _ _); lra.
  - apply (moves_while _ g _ _ _ _ (moves_line c (-1) t)); [lra | apply G; lra | intros; destruct (Rle_dec _ _); lra].
Qed.

Lemma by_continuation a b (P : R -> Prop) :
  (forall t, a <= t <= b -> (forall u, a <= u < t -> P u) ->
     exists delta, 0 < delta /\ forall u, t <= u < t + delta -> u <= b -> P u) -> forall t, a <= t <= b -> P t.
Proof.
  intros step t range. set (kept s := a <= s <= b /\ forall u, a <= u < s -> P u).
  assert (start : kept a) by (split; intros; lra).
  destruct (completeness kept) as (s & upper & least); [exists b; now intros u ((_ & ?) & _) | eauto|].
  assert (within : a <= s <= b) by (split; [now apply upper | apply least; now intros u ((_ & ?) & _)]).
  assert (before : forall u, a <= u < s -> P u).
  { intros u earlier. apply Classical_Prop.NNPP. intros fails. enough (s <= u) by lra. apply least.
    intros v (_ & kept'). apply Rnot_lt_le. intros later. apply fails, kept'. lra. }
  destruct (step s within before) as (delta & wide & after).
  assert (further : forall u, a <= u < s + delta -> u <= b -> P u)
    by (intros u ? ?; destruct (Rlt_dec u s); [apply before | apply after]; lra).
  assert (Rmin b (s + delta) <= s); [apply upper; split; [|intros u; intros; apply further] | apply further];
    unfold Rmin in *; destruct (Rle_dec _ _); lra.
Qed.

Theorem rises_less f g a b : a <= b ->
  (forall t, a <= t <= b -> exists d e, moves f t d /\ moves g t e /\ (t < b -> d <= e)) -> f b - f a <= g b - g a.
Proof.
  intros forward rates. apply le_epsilon. intros eps positive. set (c := eps / (b - a + 1)).
  assert (c * (b - a + 1) = eps) by (unfold c; field; lra). assert (0 < c) by nra.
  set (gap u := f u - g u - (f a - g a - a * c + u * c)). enough (gap b <= 0) by (unfold gap in *; lra).
  apply (by_continuation a b (fun u => gap u <= 0)); [|lra]. intros t range before.
  destruct (rates t range) as (d & e & F & G & less).
  destruct (moves_minus _ _ _ _ _ (moves_minus _ _ _ _ _ F G) (moves_line (f a - g a - a * c) c t) : moves gap _ _)
    as (C & q & Q & rises).
  assert (here : gap t <= 0).
  { destruct (Req_dec t a) as [->|]; [unfold gap; lra|]. apply Rnot_lt_le. intros above.
    destruct (stays_near _ _ _ C above) as (delta & ? & close). specialize (close (Rmax a (t - delta / 2))).
    specialize (before (Rmax a (t - delta / 2))). unfold Rmax, gap in *. destruct (Rle_dec _ _); lra. }
  destruct (Q c) as (delta & wide & close); [easy|]. exists delta. split; [easy|].
  intros u ([later|<-] & near) ?; [|easy].
  assert (Rabs (q (u - t) - (d - e - c)) < c) as ?%Rabs_def2 by (apply close; split; [|apply Rabs_def1]; lra).
  specialize (rises (u - t)). rewrite Rplus_minus, Rplus_0_r in rises. fold (gap u) (gap t) in rises.
  assert (q (u - t) <= 0) by lra. rewrite rises; nra.
Qed.

Lemma rises_at_most f M a b : a <= b -> (forall t, a <= t <= b -> exists d, moves f t d /\ d <= M) ->
  f b - f a <= M * (b - a).
Proof.
  intros forward rates. eapply Rle_trans; [apply (rises_less f (fun u => 0 + u * M) a b forward) | lra].
  intros t (d & ? & ?)%rates. eauto using moves_line.
Qed.

(** ** Slopes along each axis bound a difference within a box *)

Definition with_entry (j : nat) (t : R) (v : vector) : vector := fun i => if (i =? j)%nat then t else v i.

Lemma by_axes n i (G : vector -> R) (c r M : vector) : let near v := forall j, (j < n)%nat -> Rabs (v j - c j) <= r j in
  (forall u v, (forall j, (j < n)%nat -> u j = v j) -> G u = G v) ->
  (forall v j, near v -> (j < n)%nat -> r j <> 0 ->
     exists d, moves (fun t => G (with_entry j t v)) (v j) d /\ d <= M j /\ (i <> j -> - M j <= d)) ->
  forall v s, near v -> s = 1 \/ s = -1 -> 0 <= s * (v i - c i) ->
  s * (G v - G c) <= dot n M (fun j => Rabs (v j - c j)).
Proof.
  intros near alike slopes v s inside sign side. set (mixed k j := if (j <? k)%nat then v j else c j).
  rewrite (alike v (mixed n)) by (intros j small; unfold mixed; now rewrite (proj2 (Nat.ltb_lt _ _) small)).
  enough (forall k, (k <= n)%nat -> s * (G (mixed k) - G c) <= dot k M (fun j => Rabs (v j - c j))) by auto.
  induction k as [|k IH]; intros small; [change (mixed O) with (fun j => c j); rewrite (alike _ c) by easy; cbn; lra|].
  specialize (IH ltac:(lia)). unfold dot in *. cbn [summed]. set (F t := G (with_entry k t (mixed k))).
  assert (G (mixed k) = F (c k) /\ G (mixed (S k)) = F (v k)) as (first & ->).
  { split; apply alike; intros j _; unfold with_entry, mixed; destruct (Nat.eqb_spec j k) as [->|];
      repeat match goal with |- context [Nat.ltb ?a ?b] => destruct (Nat.ltb_spec a b) end; lia || reflexivity. }
  enough (s * (F (v k) - F (c k)) <= M k * Rabs (v k - c k)) by (rewrite first in IH; lra).
  destruct (Req_dec (v k) (c k)) as [->|apart]; [rewrite !Rminus_eq_0, Rabs_R0; lra|].
  assert (rates : forall t, c k <= t <= v k \/ v k <= t <= c k ->
            exists d, moves F t d /\ d <= M k /\ (i <> k -> - M k <= d)).
  { intros t between. pose proof (inside k small) as own.
    destruct (slopes (with_entry k t (mixed k)) k) as (d & D & bounds);
      [| easy | unfold Rabs in own; destruct (Rcase_abs _); lra |].
    - intros j here%inside. unfold with_entry, mixed, Rabs in *. clear own.
      destruct (Nat.eqb_spec j k) as [->|]; [|destruct (j <? k)%nat]; repeat destruct (Rcase_abs _); lra.
    - exists d. split; [|easy]. unfold with_entry at 3 in D. rewrite Nat.eqb_refl in D.
      apply (moves_equal _ _ _ _ _ D); [|easy]. intros u. apply alike. intros j _. unfold with_entry.
      now destruct (j =? k)%nat. }
  assert (bounds : forall a b, a <= b -> a = c k /\ b = v k \/ a = v k /\ b = c k ->
            F b - F a <= M k * (b - a) /\ (i <> k -> -1 * F b - -1 * F a <= M k * (b - a))).
  { intros a b forward ends. split; [|intros other; apply (rises_at_most (fun t => -1 * F t))]; try apply rises_at_most;
      try easy; intros t range; destruct (rates t ltac:(lra)) as (d & D & ? & below); [eauto|].
    exists (-1 * d). split; [now apply moves_scaled | specialize (below other); lra]. }
  unfold Rabs. destruct (Rcase_abs _);
    [destruct (bounds (v k) (c k)) as (up & down) | destruct (bounds (c k) (v k)) as (up & down)];
    try lra; (destruct (Nat.eq_dec i k) as [->|other]; [|specialize (down other)]); destruct sign as [-> | ->]; lra.
Qed.

(** ** The defects *)

Lemma finite_choice {A} (default : A) n (P : nat -> A -> Prop) : (forall k, (k < n)%nat -> exists a, P k a) ->
  exists f, forall k, (k < n)%nat -> P k (f k).
Proof.
  induction n as [|n IH]; intros each; [now exists (fun _ => default)|]. destruct IH as (f & F); [auto|].
  destruct (each n) as (a & ?); [lia|]. exists (fun k => if (k =? n)%nat then a else f k). intros k small.
  destruct (Nat.eqb_spec k n) as [->|]; [easy | apply F; lia].
Qed.

(** The integral of |d|, through one part after another, stays below D. *)
Definition adds_up (parts : nat) (d : nat -> R -> R) (D : R) (C : nat -> R -> R) : Prop :=
  C O 0 = 0 /\ forall k, (k < parts)%nat ->
    C (S k) 0 = C k 1 /\ forall s, 0 <= s <= 1 -> moves (C k) s (Rabs (d k s)) /\ C k s <= D.

Definition majorized (parts : nat) (d : nat -> R -> R) (D : R) : Prop := exists total, total 1 - total 0 <= D /\
  forall s, 0 <= s <= 1 -> exists e, moves total s e /\ summed parts (fun k => Rabs (d k s)) <= e.

Lemma moves_derivable f t d : derivable_pt_lim f t d -> moves f t d.
Proof.
  replace t with (0 + t * 1) at 1 by ring. intros D.
  apply (moves_equal _ _ _ _ _ (moves_through _ _ _ _ _ D (moves_line 0 1 t))); intros; [f_equal|]; ring.
Qed.

Lemma integrated parts d D : (forall k s, (k < parts)%nat -> 0 <= s <= 1 -> continuity_pt (d k) s) ->
  majorized parts d D -> exists C, adds_up parts d D C.
Proof.
  intros smooth (total & small & above).
  destruct (finite_choice (fun _ => 0) parts (fun k A => forall s, 0 <= s <= 1 -> moves A s (Rabs (d k s))))
    as (A & rates).
  { intros k part. destruct (@RiemannInt_P30 (fun s => Rabs (d k s)) 0 1) as (A & derives & _); [lra | |].
    - intros s range. apply (continuity_pt_comp (d k) Rabs); [auto | apply Rcontinuity_abs].
    - exists A. intros s ((e & ?) & ->)%derives. now apply moves_derivable. }
  assert (grows : forall k s, (k < parts)%nat -> 0 <= s <= 1 -> 0 - 0 <= A k 1 - A k s).
  { intros k s part range. apply (rises_less (fun _ => 0)); [lra|]. intros t ?. exists 0, (Rabs (d k t)).
    split; [apply moves_const | split; [apply rates; [easy | lra] | intros; apply Rabs_pos]]. }
  set (before k := summed k (fun m => A m 1) - summed k (fun m => A m 0)).
  assert (before parts <= total 1 - total 0).
  { apply (rises_less (fun s => summed parts (fun m => A m s))); [lra|]. intros s range.
    destruct (above s range) as (e & ? & ?). exists (summed parts (fun k => Rabs (d k s))), e.
    auto using (moves_summed parts (fun s m => A m s)). }
  exists (fun k s => before k - A k 0 + A k s). split; [unfold before; cbn [summed]; lra|]. intros k part.
  split; [unfold before; cbn [summed]; lra|]. intros s range. split.
  - rewrite <- (Rplus_0_l (Rabs _)). apply moves_plus; auto using moves_const.
  - enough (before (S k) <= before parts) by (pose proof (grows k s part range); unfold before in *; cbn [summed] in *;
      lra).
    assert (forall m, (S k <= m)%nat -> (m <= parts)%nat -> before (S k) <= before m); [|auto].
    induction 1 as [|m _ IH]; intros ?; [lra|]. specialize (IH ltac:(lia)).
    pose proof (grows m 0 ltac:(lia) ltac:(lra)).
    unfold before in *. cbn [summed] in *. lra.
Qed.

(** ** Comparison

    Weights l, which end at v, stand for a row of exp(-M t). Then l.|e| grows by no more than G.|d|. *)

Section Comparison.
  Context (n : nat) (M : matrix).

  Definition weighs (span : R) (v G : vector) : Prop := exists l d : R -> vector,
    forall j, (j < n)%nat -> l 0 j = v j /\ forall t, - span <= t <= 0 ->
      moves (fun u => l u j) t (d t j) /\ 0 <= l t j <= G j /\ d t j + transposed n M (l t) j <= 0.

  Context (parts : nat) (e rate d : nat -> R -> vector) (D E wide : vector).
  Let inside k s := forall j, (j < n)%nat -> Rabs (e k s j) <= wide j.

  Context (starts : forall j, (j < n)%nat -> e O 0 j = 0).
  Context (continues : forall k j, (k < parts)%nat -> (j < n)%nat -> e (S k) 0 j = e k 1 j).
  Context (rates : forall k s j, (k < parts)%nat -> 0 <= s <= 1 -> (j < n)%nat -> moves
    (fun u => e k u j) s (rate k s j)).
  Context (pulled : forall k s j sign, (k < parts)%nat -> 0 <= s <= 1 -> (j < n)%nat -> inside k s ->
    sign = 1 \/ sign = -1 -> 0 <= sign * e k s j ->
    sign * rate k s j <= dot n (M j) (fun i => Rabs (e k s i)) + Rabs (d k s j)).
  Context (defects : forall j, (j < n)%nat -> exists C, adds_up parts (fun k s => d k s j) (D j) C).
  Context (weights : forall i, (i < n)%nat -> exists G, weighs (INR parts) (single i 1) G /\ dot n G D <= E i).

  Lemma drift_so_far k s i : (k < parts)%nat -> 0 <= s <= 1 -> (i < n)%nat ->
    (forall m u, (m < k)%nat -> 0 <= u <= 1 -> inside m u) -> (forall u, 0 <= u < s -> inside k u) ->
    Rabs (e k s i) <= E i.
  Proof.
    intros part range own earlier now. destruct (weights i own) as (G & (l & l' & L) & total).
    destruct (finite_choice (fun _ _ => 0) _ _ defects) as (C & sums). set (back m := INR m - (INR k + s)).
    set (V m u := dot n (l (back m + u)) (fun j => Rabs (e m u j))). set (B m u := dot n G (fun j => C j m u)).
    assert (stretch : forall m b, (m <= k)%nat -> 0 <= b <= 1 -> back m + b <= 0 ->
              (forall u, 0 <= u < b -> inside m u) -> V m b - V m 0 <= B m b - B m 0).
    { intros m b sooner ends before near. apply rises_less; [lra|]. intros u within.
      assert (U : 0 <= u <= 1) by lra. assert (K : (m < parts)%nat) by lia. set (t := back m + u).
      assert (T : - INR parts <= t <= 0)
        by (pose proof (pos_INR m); apply le_INR in part; rewrite S_INR in part; unfold t, back in *; lra).
      destruct (finite_choice 0 n _ (fun j J => moves_abs _ _ _ (rates m u j K U J))) as (sign & sizes).
      exists (summed n (fun j => l' t j * Rabs (e m u j) + l t j * (sign j * rate m u j))).
      exists (dot n G (fun j => Rabs (d m u j))). split; [|split].
      - apply (moves_summed n (fun u j => l (back m + u) j * Rabs (e m u j))). intros j J.
        apply (moves_times (fun u => l (back m + u) j) (fun u => Rabs (e m u j))); [|now apply sizes].
        now apply (moves_shifted (fun u => l u j)), L.
      - apply (moves_summed n (fun u j => G j * C j m u)). intros j J. now apply moves_scaled, sums.
      - intros less. set (size j := Rabs (e m u j)).
        apply (Rle_trans _ (dot n (l' t) size + dot n (l t) (fun j => dot n (M j) size) + dot n G
          (fun j => Rabs (d m u j)))).
        + unfold dot at 1 2 4. rewrite !summed_plus. apply summed_le. intros j J.
          destruct (sizes j J) as (unit & side & _), (proj2 (L j J) t T) as (_ & ? & _).
          pose proof (pulled m u j _ K U J (near u ltac:(lra)) unit side). pose proof (Rabs_pos (d m u j)).
          unfold size. nra.
        + rewrite dot_rows. enough (dot n (l' t) size + dot n (transposed n M (l t)) size <= summed n (fun _ => 0))
            by (rewrite summed_zero in * by easy; lra).
          unfold dot. rewrite summed_plus. apply summed_le. intros j J. destruct (proj2 (L j J) t T) as (_ & _ & ?).
          assert (0 <= size j) by apply Rabs_pos. nra. }
    assert (arrives : forall m, (m <= k)%nat -> V m 0 <= B m 0).
    { induction m as [|m IH]; intros sooner.
      - right. apply dot_eq. intros j J. rewrite (starts j J), (proj1 (sums j J)), Rabs_R0. ring.
      - assert (V (S m) 0 = V m 1 /\ B (S m) 0 = B m 1) as (-> & ->).
        { split; apply dot_eq; intros j J; [rewrite continues by lia | f_equal; apply (sums j J); lia].
          do 2 f_equal. unfold back. rewrite S_INR. ring. }
        specialize (IH ltac:(lia)). enough (V m 1 - V m 0 <= B m 1 - B m 0) by lra.
        apply stretch; [lia | lra | apply le_INR in sooner; rewrite S_INR in sooner; unfold back; lra|].
        intros. apply earlier; [easy | lra]. }
    specialize (arrives k (le_n _)). specialize (stretch k s (le_n _) range ltac:(unfold back; lra) now).
    assert (V k s = 1 * Rabs (e k s i)).
    { rewrite <- (summed_single n i 1 (fun j => Rabs (e k s j)) own). apply summed_eq. intros j J.
      replace (back k + s) with 0 by (unfold back; ring). now rewrite (proj1 (L j J)). }
    enough (B k s <= dot n G D) by lra. apply summed_le. intros j J.
    destruct (proj2 (L j J) 0) as (_ & ? & _); [pose proof (pos_INR parts); lra|].
    apply Rmult_le_compat_l; [lra | now apply (sums j J)].
  Qed.

  (** The slopes are known in a box that is wider than E, but for the entries that never drift. *)
  Context (room : forall j, (j < n)%nat ->
    E j < wide j \/ forall k s, (k < parts)%nat -> 0 <= s <= 1 -> Rabs (e k s j) <= wide j).

  Lemma drift_inside k : (k < parts)%nat -> forall s, 0 <= s <= 1 -> inside k s.
  Proof.
    induction k as [k IH] using lt_wf_ind. intros part. apply by_continuation. intros t range before.
    enough (forall m, (m <= n)%nat -> exists delta, 0 < delta /\
              forall u, t <= u < t + delta -> u <= 1 -> forall j, (j < m)%nat -> Rabs (e k u j) <= wide j) as some
      by exact (some n (le_n _)).
    induction m as [|m others]; intros own; [exists 1; split; [lra | easy]|].
    destruct others as (delta & ? & others); [lia|].
    assert (exists a, 0 < a /\ forall u, t <= u < t + a -> u <= 1 -> Rabs (e k u m) <= wide m) as (a & ? & last).
    { destruct (room m own) as [less|still]; [|exists 1; split; [lra | intros; apply still; [easy | lra]]].
      assert (Rabs (e k t m) <= E m) by (apply drift_so_far; auto; intros; apply IH; auto; lia).
      destruct (moves_abs _ _ _ (rates k t m part range own)) as (? & _ & _ & _ & C & _).
      destruct (stays_near _ _ (wide m - E m) C) as (a & ? & close); [lra|]. exists a. split; [easy|].
      intros u ? _. specialize (close u). lra. }
    exists (Rmin delta a). split; [now apply Rmin_pos|]. intros u ? ? j small.
    pose proof (Rmin_l delta a). pose proof (Rmin_r delta a).
    destruct (Nat.eq_dec j m) as [->|]; [apply last | apply others]; lra || lia.
  Qed.

  Theorem drift_bounded k s j : (k < parts)%nat -> 0 <= s <= 1 -> (j < n)%nat ->
    Rabs (e k s j) <= wide j /\ Rabs (e k s j) <= E j.
  Proof.
    intros. split; [now apply drift_inside | apply drift_so_far; auto; intros; apply drift_inside; lia || lra].
  Qed.
End Comparison.
