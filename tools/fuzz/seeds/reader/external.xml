<!DOCTYPE a PUBLIC "p" "a.dtd"><a>&e;</a>`<?xml encoding="utf-8"?><!ENTITY % k "INCLUDE"><!ENTITY % t "CDATA">
<![%k;[<!ENTITY e "%k;"><!ATTLIST a b %t; "c">]]><![IGNORE[<![x]]>]]>
